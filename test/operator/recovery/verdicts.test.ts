// Who is taken for dead, and who is not.
import { describe, expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { startOperator } from '../../support/operator.ts';
import { LOST } from '../../support/ledger.ts';
import { sample } from '../../support/tiers.ts';
import { startSite } from './site.ts';

/** The longest silence that the operator waits for in a pod that it has seen is 30 s. */
const PAST_ANY_VERDICT = { forMs: 36_000, intervalMs: 1000 };

describe.concurrent('a worker', () => {
  test.for(sample(BROKER_KINDS))(
    'keeps its tasks while it reaches %s, and loses them with its node',
    async (broker, context) => {
      const site = await startSite(context, { broker, pool: 'threads' });
      const [cutOff, forgotten] = await Promise.all([
        site.pod({ config: { concurrency: 1 } }),
        site.pod({ config: { concurrency: 1 } }),
      ]);
      const ids = [];
      for (let count = 0; count < 2; count++) {
        ids.push(...(await site.send('hold')));
        await site.ledger.waitForStarts(ids);
      }
      const starts = await site.ledger.entries('start');
      const onLostNode = starts.filter(({ host }) => host === cutOff.host).map(({ id }) => id);
      const living = ids.filter((id) => !onLostNode.includes(id));
      await site.pod();
      await Promise.all([cutOff.sidecar().kill(), cutOff.loseNode(), forgotten.forget()]);
      const isUntouched = async () => {
        expect(await site.ledger.resultsOf(starts.map(({ id }) => id))).toEqual([
          'PENDING',
          'PENDING',
        ]);
        expect(await site.findEvent('WorkerLost')).toBeUndefined();
      };
      await expectToHold('nothing is settled', isUntouched, PAST_ANY_VERDICT);

      await cutOff.end();
      await site.waitForResults(onLostNode, LOST);
      await site.waitForEvent('WorkerLost', `${cutOff.host} was lost with its node`);
      await site.ledger.release();
      await site.waitForResults(living, 'SUCCESS');
      await site.ledger.expectRanOnce(living);
    },
  );

  test("keeps its tasks while one holds the interpreter's lock", async (context) => {
    const site = await startSite(context, { broker: 'redis', pool: 'threads', acksLate: true });
    const pod = await site.pod();
    const ids = await site.send('hold_interpreter', { args: [45] });
    await site.ledger.waitForStarts(ids);
    await Promise.all([site.pod(), pod.loseNode()]);
    await site.ledger.waitForEnds(ids, { timeoutMs: 90_000 });
    await site.ledger.expectRanOnce(ids);
    expect(await site.findEvent('WorkerLost')).toBeUndefined();
  });

  test('that dies while no operator runs is found by the next one', async (context) => {
    const site = await startSite(context, { broker: 'redis', acksLate: true });
    const [stays, goes] = await Promise.all([
      site.pod({ config: { concurrency: 1 } }),
      site.pod({ config: { concurrency: 1 } }),
    ]);
    const ids = await site.send('hold', { count: 2 });
    await site.ledger.waitForStarts(ids);
    await site.operator.stop();
    await Promise.all([stays.worker.kill(), goes.vanish()]);
    await site.ledger.release();

    context.onTestFinished((await startOperator({ namespace: site.namespace })).dispose);
    await site.ledger.waitForEnds(ids, { timeoutMs: 120_000 });
    expect(await site.ledger.startsOf(ids)).toEqual([2, 2]);
    await site.waitForEvent('WorkerLost', `${stays.host} ended with exit code 137`);
    await site.waitForEvent('WorkerLost', 'A worker is gone');
  });
});
