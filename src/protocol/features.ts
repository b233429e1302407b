/** The probe takes a feature out whole if Celery lacks a name that it needs, or if it raises. */
export const PROBE_FEATURES = [
  'reporting',
  'settings',
  'declare',
  'shareMemory',
  'checks',
  /** Hears SIGTERM and the sidecar's request, and keeps the deadline. */
  'shutdown',
  /** Hands tasks back, and cuts those that run at the deadline. */
  'drain',
  'health',
  /** The probe's support for this broker. */
  'transport',
  /** Its support for this pool type. */
  'pool',
  'pause',
  'adaptivePrefetch',
  'recovery',
  /** Lets a worker start without waiting for its neighbours. */
  'mingle',
  'slots',
  /** Spares each task work that Celery does for nothing. */
  'shortcuts',
  /** Meters the tasks of a release on trial. */
  'trial',
  // These three are parts of other features, and only ever the subject of Unsupported.
  'handBack',
  'warnBefore',
  'maxConcurrency',
] as const;
export type Feature = (typeof PROBE_FEATURES)[number];

/** A feature goes when one that it needs does. The probe reports only the first. */
export const FEATURE_NEEDS: Partial<Record<Feature, Feature[]>> = {
  drain: ['reporting', 'shutdown'],
  health: ['reporting'],
  transport: ['reporting'],
  pool: ['reporting'],
  pause: ['transport'],
  adaptivePrefetch: ['transport', 'pool'],
  recovery: ['transport'],
  mingle: ['recovery'],
  slots: ['pool'],
  shortcuts: ['pool'],
  trial: ['pool'],
};

/** Those that need it, also by way of another. */
export function featuresLostWith(failed: Feature): Feature[] {
  const needsIt = (feature: Feature): boolean =>
    FEATURE_NEEDS[feature]?.some((need) => need === failed || needsIt(need)) ?? false;
  return PROBE_FEATURES.filter(needsIt);
}
