import { expect, test } from 'vitest';
import { cli } from '../../support/operator.ts';
import { PATIENTLY, startSite } from '../recovery/site.ts';
import { KIND, scheduleManifest } from './stage.ts';

test('an app that does not accept JSON is named ahead, and its run fails', async (context) => {
  const { namespace, pod } = await startSite(context, { broker: 'redis' });
  await pod({ settings: { accept_content: ['pickle'] } });
  await namespace.waitForCondition('CeleryWorkerPool', 'shop', { reason: 'Reconciled' });
  await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
    type: 'Warning',
    status: 'False',
  });

  await namespace.apply(scheduleManifest('it', { cron: '0 0 1 1 *', task: { name: 'echo' } }));
  const warning = { type: 'Warning', reason: 'JsonNotAccepted' };
  await namespace.waitForCondition('CeleryWorkerPool', 'shop', warning);
  expect((await namespace.waitForCondition(KIND, 'it', warning)).message).toContain(
    'accept_content',
  );
  await cli(['trigger', 'it', '-n', namespace.name]);
  await namespace.waitForObject(
    KIND,
    'it',
    ({ status }) => status.recentRuns?.[0].outcome === 'Failed',
    PATIENTLY,
  );
});
