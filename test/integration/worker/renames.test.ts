// The matrix renames every declared name.
import { test } from 'vitest';
import { declaredNames } from '../../../scripts/patch-table.ts';
import { sample } from '../../support/tiers.ts';
import { expectToWorkWithout } from './renames.ts';
import { setStage } from './stage.ts';

test.concurrent.for(
  sample([
    ['_queue_cycle', 'redis'],
    ['_active_tags', 'rabbitmq'],
    ['on_task_request', 'redis'],
  ]),
)('a worker runs its tasks once on a Celery without %s', async ([name, broker]) => {
  await using stage = await setStage({ broker });
  await expectToWorkWithout(
    stage,
    declaredNames().find((each) => each.name === name)!,
  );
});
