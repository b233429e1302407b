import { describe, expect, test } from 'vitest';
import { NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS, startBroker } from '../support/brokers/index.ts';
import { evict, vanish, waitForEvent } from '../support/cluster/workers.ts';
import { startProducer } from '../support/producer.ts';
import { IN_FULL } from '../support/tiers.ts';
import { HALT, PATIENTLY, startReleaseSite } from './release-site.ts';

const SHORT_TRIAL = { ...HALT, duration: '30s', maxDuration: '2m' };

describe.concurrent.each(BROKER_KINDS)('on %s', { timeout: 1_200_000 }, (broker) => {
  const onRedis = broker === 'redis';

  test.runIf(IN_FULL || onRedis).for(IN_FULL ? ['*', 'job_7'] : ['*'])(
    'by default a release that fails %s is warned of, and rollback ends it',
    async (names, context) => {
      const site = await startReleaseSite(context, broker, {
        scaling: { minReplicas: 1, maxReplicas: 1 },
      });
      const { pool, ledger, namespace } = site;
      await site.release(2, `fail:${names}`);
      await pool.waitForStatus(
        ({ rollout, replicas }) =>
          rollout.lastGoodHash && rollout.state === 'Proven' && replicas === 1,
      );
      await site.sendJobs(400, { seconds: 0.02 });
      const { message, firstTimestamp } = await waitForEvent(pool, 'TasksFailing', 'Since release');
      expect(message).toMatch(
        /task job_\d+ fails with KeyError in 100% of its runs, against 0% .*rollback workers/,
      );
      const noticedInMs = Date.parse(firstTimestamp) - (await site.harmed())[0]!.time;
      console.log(`Warned of ${names} on ${broker} after ${Math.ceil(noticedInMs / 1000)} s`);
      expect(noticedInMs).toBeLessThan(30_000);

      await namespace.kubectl(['rollout', 'undo', `deployment/${pool.name}`]);
      await waitForEvent(pool, 'EditReverted', 'celery-operator rollback workers');
      expect(await site.command('rollback')).toMatchObject({ code: 0 });
      const stalled = await pool.waitForCondition({ type: 'Stalled', reason: 'RolledBack' });
      expect(stalled.message).toContain('celery-operator promote workers');
      const isGood = ({ spec }: any) =>
        spec.containers[0].env.every(({ value }: any) => !value?.startsWith('fail'));
      await waitFor(
        'only good pods',
        () => pool.pods().length > 0 && pool.pods().every(isGood),
        PATIENTLY,
      );
      const ids = await site.sendJobs(40, { seconds: 0 });
      await ledger.waitForEnds(ids, PATIENTLY);
      await ledger.expectRanOnce(ids);

      await site.release(3);
      await pool.waitForCondition({ reason: 'Reconciled' });
      expect(JSON.stringify([await pool.get(), await pool.events()])).not.toContain('secret"');
    },
  );

  const BREAKS = ['fail:*', 'fail:job_7', 'kill_child:*', 'kill:*', 'hang:*'];
  test.runIf(IN_FULL || !onRedis).for(IN_FULL ? BREAKS : ['fail:*'])(
    'Halt stops a release with %s, and the old one does the rest',
    async (breaks, context) => {
      const options = { rollout: HALT, shutdown: { timeout: '10s' }, acksLate: false };
      const site = await startReleaseSite(context, broker, options);
      const { pool, ledger, namespace } = site;
      await site.release(2, breaks);
      const ids: string[] = [];
      // A backlog for as long as the trial takes.
      await waitFor(
        'the halt',
        async () => {
          if (ids.length + 100 - (await ledger.entries('start')).length < 200)
            ids.push(...(await site.sendJobs(200, { seconds: 0.2 })));
          return (await pool.get()).status.rollout.held === 'Halted';
        },
        { ...PATIENTLY, timeoutMs: 600_000 },
      );
      const { message } = await pool.waitForCondition({ type: 'Stalled', reason: 'RolloutHalted' });
      await expect(
        namespace.kubectl(['wait', '--for=condition=Ready', `cpool/${pool.name}`, '--timeout=1s']),
      ).rejects.toThrow('timed out');

      await ledger.waitForStarts(ids, PATIENTLY);
      const harmed = (await site.harmed()).map(({ id }) => id);
      console.log(`${breaks} on ${broker} harmed ${harmed.length} of ${ids.length}: ${message}`);
      expect(harmed.length).toBeLessThanOrEqual(10);
      const others = ids.filter((id) => !harmed.includes(id));
      await ledger.waitForEnds(others, PATIENTLY);
      await ledger.expectRanOnce(others);
      await pool.waitForPods(0);
      expect(await namespace.list('Deployment')).toHaveLength(1);
      const burst = await site.sendJobs(20, { seconds: 1 });
      await pool.waitForSize(2);
      await ledger.waitForEnds(burst, PATIENTLY);

      expect(await site.command('promote')).toMatchObject({ code: 0 });
      await pool.waitForCondition({ reason: 'Reconciled' });
    },
  );

  test.runIf(IN_FULL)(
    'Halt passes a good release, though 30% fail anyway and an outage comes',
    async (context) => {
      const site = await startReleaseSite(context, broker, { rollout: SHORT_TRIAL });
      const { pool, ledger } = site;
      await site.release(2);
      await pool.waitForCondition({ type: 'Reconciling', reason: 'OnTrial' });
      const sending = site.sendJobs(1500, { seconds: 0.2, names: 3, failing: 3 });
      await site.waitForRelease(2, 5);
      await ledger.release('outage');
      await site.waitForRelease(2, (await site.starts(2)).length + 3);
      await ledger.release('outage ended');
      await waitForEvent(pool, 'TrialPassed', 'Release');
      await pool.waitForCondition();
      const ids = await sending;
      await ledger.waitForStarts(ids, PATIENTLY);
      expect(new Set(await ledger.startsOf(ids))).toEqual(new Set([1]));
    },
  );

  test.runIf(IN_FULL)(
    'Halt neither waits for ever at zero, nor keeps a new task from running',
    async (context) => {
      const site = await startReleaseSite(context, broker, {
        rollout: { ...SHORT_TRIAL, maxDuration: '45s' },
      });
      const { pool, ledger, producer } = site;
      await pool.waitForPods(0);
      await site.release(2);
      const ids = await producer.send('release_2', { count: 3 });
      await ledger.waitForEnds(ids, PATIENTLY);
      expect((await pool.get()).status.rollout.held).toBe('OnTrial');
      await pool.waitForCondition({ reason: 'Unjudged' });
      await pool.waitForPods(0);
      await ledger.expectRanOnce(ids);
    },
  );

  test.runIf(IN_FULL)(
    'while new pods cannot start, a burst gets the full size from the old template',
    async (context) => {
      const site = await startReleaseSite(context, broker, {
        scaling: { minReplicas: 1, maxReplicas: 3 },
      });
      const { pool, ledger, producer } = site;
      await site.release(2, '', { image: 'localhost/missing:1' });
      await pool.waitForStatus(({ rollout }) => rollout.lastGoodHash);
      const ids = await producer.send('hold', { count: 20 });
      await ledger.waitForStarts(100 + 3 * 2, PATIENTLY);
      await waitForEvent(pool, 'FellBack', 'cannot start');
      await pool.waitForCondition({ type: 'Reconciling', reason: 'ErrImageNeverPull' });
      await ledger.release();
      await ledger.waitForEnds(ids, PATIENTLY);
      await ledger.expectRanOnce(ids);
    },
  );

  test.runIf(IN_FULL)(
    'a pod on trial drains when it is evicted, and its task runs again if it vanishes',
    async (context) => {
      const options = { rollout: HALT, acksLate: true };
      const { pool, ledger, producer, namespace, release } = await startReleaseSite(
        context,
        broker,
        options,
      );
      await release(2);
      for (const ending of ['evicted', 'vanishes']) {
        await pool.waitForSize(0);
        await pool.waitForCondition({ type: 'Reconciling', reason: 'OnTrial' });
        const [name] = await pool.waitForPods(1);
        // So that no old pod starts, and takes the task first.
        await pool.patch({ scaling: { paused: true } });
        const ids = await producer.send('hold', { args: [ending] });
        expect((await ledger.waitForStarts(ids))[0]!.host).toBe(name);
        expect(name).toContain('celery-next');
        await (ending === 'evicted' ? evict(namespace, name!) : vanish(namespace, pool.pods()[0]));
        await ledger.release(ending);
        await ledger.waitForEnds(ids, PATIENTLY);
        expect(await ledger.startsOf(ids)).toEqual([ending === 'evicted' ? 1 : 2]);
        await pool.waitForPodGone(name!);
      }
    },
  );

  test.runIf(IN_FULL || onRedis)(
    "all that waits at a broker's old address runs",
    async (context) => {
      await using server = await startBroker('redis', { host: NODE_ADDRESS });
      await using atNew = await startProducer({ brokerUrl: server.url });
      const site = await startReleaseSite(context, broker, { scaling: { maxReplicas: 1 } });
      const { pool, ledger, producer, namespace } = site;
      const old = [
        ...(await producer.send('hold', { count: 2 })),
        ...(await site.sendJobs(218, { seconds: 0.02 })),
      ];
      await ledger.waitForStarts(old.slice(0, 2), PATIENTLY);
      // In its Secret, so that the operator no longer knows the way to the old one.
      await namespace.apply({
        kind: 'Secret',
        metadata: { name: 'broker' },
        stringData: { url: server.url },
      });
      await namespace.patch('CeleryBroker', 'default', {
        metadata: { annotations: { read: 'again' } },
      });
      const fresh = await atNew.send('sleep', { count: 10 });
      await ledger.waitForEnds(fresh, PATIENTLY);
      await pool.waitForCondition({ reason: 'MovingBroker' });

      await ledger.release();
      await waitForEvent(pool, 'BrokerMoved', 'No task is left');
      await ledger.expectRanOnce([...old, ...fresh]);
      await waitFor(
        'one Deployment',
        async () => (await namespace.list('Deployment')).length === 1,
        PATIENTLY,
      );
      await ledger.waitForEnds(await atNew.send('sleep'), PATIENTLY);
    },
  );
});
