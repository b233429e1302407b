// What each tier runs, in order. Each check has the machine to itself, since it can use all of a
// small one.
import { join } from 'node:path';
import { SAMPLE_VARIABLE } from '../support/tiers.ts';
import { setUpEverything, setUpQuickTier } from './set-up.ts';
import { vitest } from './vitest.ts';

export interface Tier {
  setUp: () => Promise<void>;
  checks: Record<string, string[]>;
}

const script = (...[name, ...args]: [string, ...string[]]) => [
  process.execPath,
  join(import.meta.dirname, name),
  ...args,
];
const sampled = (command: string[]) => ['env', `${SAMPLE_VARIABLE}=1`, ...command];
const npm = (name: string) => ['npm', 'run', '-s', name];

const WITHOUT_SERVERS = {
  lint: npm('lint'),
  unit: vitest('--project=unit'),
  probe: script('test-probe.ts'),
  compatibility: vitest('--project=compatibility'),
};

/** Files that need no server but Valkey and RabbitMQ 4, which conda-forge has. */
const QUICK_FILES = [
  'integration/worker/variants',
  'integration/worker/redis-records',
  'operator/core/schema',
  'operator/pool/objects',
  'operator/pool/status',
  'operator/pool/workers',
  'operator/schedules/crashes',
  'operator/install',
].map((name) => `test/${name}.test.ts`);

export const TIERS: Record<string, Tier> = {
  quick: {
    setUp: setUpQuickTier,
    checks: {
      ...WITHOUT_SERVERS,
      servers: sampled([
        'RIG_SERVERS=newest',
        ...vitest('--project=integration', '--project=operator', ...QUICK_FILES),
      ]),
    },
  },
  standard: {
    setUp: setUpEverything,
    checks: {
      ...WITHOUT_SERVERS,
      integration: sampled(vitest('--project=integration')),
      // Much of its sample waits for Kubernetes' timers.
      operator: sampled(vitest('--project=operator', '--maxWorkers=4')),
      docker: script('test-docker.ts', 'test/docker', 'test/integration/support'),
      cluster: sampled(script('test-cluster.ts')),
    },
  },
  long: {
    setUp: setUpEverything,
    checks: {
      integration: vitest('--project=integration'),
      operator: vitest('--project=operator'),
      package: vitest('--project=package'),
      docker: script('test-docker.ts'),
      cluster: script('test-cluster.ts'),
      upgrade: script('test-cluster.ts', '--project=soak', '--exclude=**/soak.test.ts'),
      soak: npm('soak'),
      matrix: npm('test:matrix'),
      'matrix-newest': npm('test:matrix:newest'),
      'cluster-newest': ['env', 'RIG_KUBERNETES=newest', ...script('test-cluster.ts')],
      'cluster-oldest': ['env', 'RIG_KUBERNETES=oldest', ...script('test-cluster.ts')],
      'cgroup-v2': npm('test:cgroup-v2'),
      airflow: npm('test:airflow'),
    },
  },
};
