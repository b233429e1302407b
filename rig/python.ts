import { join } from 'node:path';
import { cached, digest } from './cache.ts';
import { requirePackages } from './packages.ts';
import { attempt, run } from './processes.ts';
import { step } from './progress.ts';

/** Old Celery releases accept a kombu and a redis-py that they cannot work with, hence the pins. */
const CELERY_RELEASES = {
  '5.2': ['celery==5.2.7', 'kombu==5.2.4', 'redis==4.6.0'],
  '5.3': ['celery==5.3.6', 'kombu==5.3.7', 'redis==4.6.0'],
  '5.4': ['celery==5.4.0', 'kombu==5.3.7', 'redis==5.2.1'],
  '5.5': ['celery==5.5.3', 'kombu==5.5.4', 'redis==5.2.1'],
  '5.6': ['celery==5.6.3', 'kombu[redis]==5.7.0'],
  '5.7': ['celery==5.7.0', 'kombu[redis]==5.7.0'],
} as const;

export type CeleryVersion = keyof typeof CELERY_RELEASES;

export const CELERY_VERSIONS = Object.keys(CELERY_RELEASES) as CeleryVersion[];
export const NEWEST_CELERY: CeleryVersion = '5.7';

export function celeryRequirements(version: CeleryVersion = NEWEST_CELERY): string[] {
  // redis-py imports async-timeout on Python 3.11.2, which is Debian 12's, without asking for it.
  return [...CELERY_RELEASES[version], 'async-timeout'];
}

/** The python of a cached virtualenv with these pip requirements. Its tools lie beside it. */
export async function pythonEnvironment(requirements: readonly string[]): Promise<string> {
  const folder = await cached(`python-${digest(...requirements.toSorted())}`, (target) =>
    step(`Installing ${requirements.join(' ')}`, async () => {
      const { code } = await attempt(['python3', '-c', 'import ensurepip']);
      if (code !== 0) await requirePackages('python3-venv');
      await run(['python3', '-m', 'venv', target]);
      await run([join(target, 'bin/pip'), 'install', '--quiet', '--compile', ...requirements]);
    }),
  );
  return join(folder, 'bin/python');
}

/** A python with one release of Celery. Extras are pip requirements, such as `gevent`. */
export function celeryEnvironment(
  version: CeleryVersion = NEWEST_CELERY,
  extras: readonly string[] = [],
): Promise<string> {
  return pythonEnvironment([...celeryRequirements(version), ...extras]);
}
