import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { expectCutAtDeadline } from '../support/cluster/deadline.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { evict, sidecarState, waitForEvent, waitForPhase } from '../support/cluster/workers.ts';
import { IN_FULL, sample } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 180_000 };

describe.concurrent.each(sample(BROKER_KINDS))('on %s', (broker) => {
  test('with early and late ack, every task ends once through an empty queue, a rollout and deleting all pods', async (context) => {
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker,
      pods: 4,
    });
    const live = async (queue: string, acksLate: boolean) => {
      const long = await producer.send('hold', { queue, args: [queue] });
      const pool = await applyPool({
        name: queue,
        queues: [queue],
        acksLate,
        worker: { concurrency: 3 },
        scaling: { maxReplicas: 1, scaleDownAfter: '2s' },
      });
      const [{ host: first }] = (await ledger.waitForStarts(long, SLOWLY)) as [any];
      await expectToHold('its pod stays', () => pool.sizes().at(-1) === 1, { forMs: 8000 });

      const traffic = producer.steady('sleep', { queue, args: [1], perSecond: 1.5 });
      const runsElsewhere = (before: string[]) =>
        waitFor(
          'a new pod to take tasks',
          async () =>
            (await ledger.entries('start')).find(
              (e) => e.queue === queue && !before.includes(e.host),
            )?.host,
          SLOWLY,
        );
      await pool.rollOut();
      const second = await runsElsewhere([first]);
      await waitForPhase(pool, first, 'Draining');
      await namespace.kube.request(
        'DELETE',
        `${namespace.path('Pod')}?labelSelector=celery-operator.dev/pool=${queue}`,
      );
      await runsElsewhere([first, second]);

      await ledger.release(queue);
      const ids = [...long, ...(await traffic.stop())];
      await ledger.waitForEnds(ids, SLOWLY);
      await pool.waitForPods(0);
      await ledger.expectRanOnce(ids);
    };
    await Promise.all([live('early', false), live('late', true)]);
  });

  test.runIf(IN_FULL)(
    "16 long tasks spread over four pods despite Celery's prefetch; scaled to one, the busy pod stays",
    async (context) => {
      const { applyPool, namespace, producer, ledger } = await startScenario(context, {
        broker,
        pods: 4,
      });
      const pool = await applyPool({ worker: { concurrency: 4 } });
      await pool.waitForCondition();
      const ids = await producer.send('hold', { count: 16 });
      const starts = await ledger.waitForStarts(ids, SLOWLY);
      const pods = await pool.waitForPods(4);
      expect(pods.map((pod) => starts.filter(({ host }) => host === pod).length)).toEqual([
        4, 4, 4, 4,
      ]);
      const states = await Promise.all(pods.map((pod) => sidecarState(pool, pod)));
      const handedBack = states
        .flatMap(({ queues }) => queues)
        .reduce((sum, queue) => sum + queue.totals.handedBack, 0);
      expect(handedBack).toBeLessThanOrEqual(12);

      await pool.patch({ replicas: 4 });
      await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
      await ledger.release();
      await ledger.waitForEnds(ids);
      const last = await producer.send('hold', { args: ['last'] });
      const [{ host: busy }] = (await ledger.waitForStarts(last)) as [any];
      await namespace.waitForObject('CeleryQueue', 'celery', ({ status }) => status?.running === 1);
      await namespace.kubectl(['scale', 'cpool', pool.name, '--replicas=1']);
      // The grace period is an hour, so the idle pods are gone only if they left by themselves.
      expect(await pool.waitForPods(1)).toEqual([busy]);

      await evict(namespace, busy);
      await waitForEvent(pool, 'Draining', `${busy} stopped taking tasks, with 1 task running`);
      await pool.patch({ replicas: 0 });
      await ledger.release('last');
      await pool.waitForPodGone(busy);
      await ledger.expectRanOnce([...ids, ...last]);
    },
  );
});

test.concurrent('at shutdown.timeout, Requeue runs a task again and Abandon counts it', (context) =>
  expectCutAtDeadline(context, { broker: 'redis', timeout: '3s' }));
