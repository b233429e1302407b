import type { TestContext } from 'vitest';
import { HUBLESS_CLIENTS, type TestBroker } from '../../support/brokers/hubless.ts';
import { KIND, PATIENTLY, type Site, type SiteOptions } from '../recovery/site.ts';

/** A site's variant names a broker, which is passed over for the one in its options. */
export const EARLY = { broker: 'redis' } as const;
export const LATE = { ...EARLY, acksLate: true };

/** The options for a site on this broker, which ends with the test. */
export async function on(
  { onTestFinished }: TestContext,
  starting: Promise<TestBroker>,
  more: object = {},
): Promise<SiteOptions> {
  const broker = await starting;
  onTestFinished(async () => broker[Symbol.asyncDispose]());
  return {
    broker,
    extras: HUBLESS_CLIENTS,
    transportOptions: { ...broker.transportOptions, ...more },
  };
}

export async function waitForSize(
  { namespace }: Site,
  replicas: number,
  reason: RegExp,
): Promise<void> {
  await namespace.waitForObject(
    'Deployment',
    'shop',
    ({ spec }) => spec.replicas === replicas,
    PATIENTLY,
  );
  await namespace.waitForObject(
    KIND,
    'shop',
    ({ status }) => reason.test(status?.reason),
    PATIENTLY,
  );
}
