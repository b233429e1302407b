// What was written against the release must go on working. Things may be added, and none taken.
import { expect, test } from 'vitest';
import { ROOT } from '../../rig/paths.ts';
import { fromSetup } from '../support/operator.ts';
import { releasedTree } from '../support/release.ts';
import { breaks } from './schema.ts';
import * as surface from './surface.ts';

const root = await releasedTree();
const released = { root, bundle: `${root}/dist` };
const present = { root: ROOT, bundle: fromSetup('RIG_BUNDLE') };

test('no field or chart value has gone, changed its default, or become stricter', () => {
  const [before, after] = [surface.schemas(released), surface.schemas(present)];
  expect(Object.keys(before)).toHaveLength(5);
  expect(Object.keys(before).flatMap((name) => breaks(before[name], after[name], name))).toEqual(
    [],
  );
});

// Each with things that it must have found, so that a reader that finds nothing cannot pass.
test.for([
  [
    'resource names',
    surface.resourceNames,
    ['celeryworkerpools.celery-operator.dev answers to cpool'],
  ],
  ['chart values', surface.chartValues, ['.monitoring.podMonitor.interval = "30s"']],
  [
    'commands',
    surface.commands,
    [
      'run -n VALUE',
      'run --port is by default 8080',
      'import beat --output takes "json"',
      'trigger <ARGUMENT>',
    ],
  ],
  ['package commands', surface.packageCommands, ['kubectl-celery', 'npm run demo']],
  [
    'metrics',
    surface.metrics,
    ['celery_operator_leader is a gauge', 'celery_task_failed_total has the label exception'],
  ],
  ['alerts and dashboards', surface.alertsAndDashboards, ['dashboard celery-pool']],
  ['sidecar routes', surface.sidecarRoutes, [':9797/v1/drained']],
] as const)('none of the %s has gone', async ([, read, samples]) => {
  const [before, after] = await Promise.all([read(released), read(present)]);
  expect(before).toEqual(expect.arrayContaining([...samples]));
  expect(before.filter((fact) => !after.includes(fact))).toEqual([]);
});
