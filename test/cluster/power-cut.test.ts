import { expect, test } from 'vitest';
import { expectToHold } from '../../rig/wait.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { addNode, preferring } from '../support/cluster/nodes.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';
import { LOST } from '../support/ledger.ts';
import { sample } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 240_000 };

test.concurrent.for(sample(BROKER_KINDS, -1))(
  'a node loses power on %s: its running tasks are recorded, and its waiting ones run',
  async (broker, context) => {
    const { applyPool, producer, ledger } = await startScenario(context, { broker, pods: 2 });
    const node = await addNode(context);
    const pool = await applyPool({
      worker: { concurrency: 2 },
      scaling: { minReplicas: 1, maxReplicas: 1 },
      appSettings: { result_backend: ledger.url },
      pod: preferring(node),
    });
    await pool.waitForPods(1, SLOWLY);
    expect(pool.pods()[0].spec.nodeName).toBe(node.name);
    const running = await producer.send('hold', { count: 2 });
    await ledger.waitForStarts(running);
    const waiting = await producer.send('sleep', { count: 3 });
    // Beyond the time in which a start may not have been reported.
    const stillWait = async () => (await ledger.startsOf(waiting)).every((count) => count === 0);
    await expectToHold('its slots are full', stillWait, { forMs: 1500 });

    await node.cutPower();
    const cutAt = Date.now();
    await ledger.waitForResults(running, LOST, SLOWLY);
    console.log(`Recorded on ${broker} after ${((Date.now() - cutAt) / 1000).toFixed(0)} s`);
    await ledger.waitForEnds(waiting, SLOWLY);
    expect(await ledger.startsOf([...running, ...waiting])).toEqual([1, 1, 1, 1, 1]);
    await waitForEvent(pool, 'WorkerLost', `hold[${running[0]}]`);
  },
);
