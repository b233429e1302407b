import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startOperator } from '../../support/operator.ts';
import { releasedTree, RELEASES } from '../../support/release.ts';
import { sample } from '../../support/tiers.ts';
import { iso, KIND, useStage } from './stage.ts';

const stage = useStage('redis');

test.for(sample(RELEASES, -1))(
  'what %s sent to Redis but never wrote in status is not sent again',
  async (release, context) => {
    const bundle = join(await releasedTree(release), 'dist');
    const scene = await stage(context);
    const { namespace } = scene;
    await using released = await startOperator({ namespace, bundle });
    await scene.create('tick', { every: '1s', missed: 'All' });
    const early = await scene.status('tick', ({ lastRunTime }) => lastRunTime);
    const sent = (await scene.slotsRun('tick')).length;
    await scene.waitForRuns('tick', sent + 3);
    await released.kill();
    // As if it had been killed with these writes still to make.
    await namespace.patchStatus(KIND, 'tick', early);

    await using present = await startOperator({ namespace });
    const upgradedAt = Date.now();
    await scene.status('tick', ({ cursor }) => Date.parse(cursor) > upgradedAt);
    await present.stop();
    const ran = await scene.slotsRun('tick');
    expect(ran).toEqual(ran.map((_, index) => iso(Date.parse(ran[0]!) + index * 1000)));
    expect(Date.parse(ran.at(-1)!)).toBeGreaterThan(upgradedAt);
  },
);
