import { describe, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { MOST_TASK_ROWS } from '../../../src/metrics/leader/pool-totals.ts';
import { METRIC_GROUPS } from '../../../src/metrics/metric-tables.ts';
import { startOperator } from '../../support/operator.ts';
import { lintMetrics, samplesIn, startPrometheus, sumIn } from '../../support/prometheus.ts';
import { queueState } from '../fake-pod.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { POLL, succeeded, watchedPod } from './support.ts';

const SUCCEEDED = 'celery_task_succeeded_total';
const DRAINED = {
  phase: 'Drained',
  drain: { startedAt: Date.now(), running: 1, handedBack: 0, requeued: 0, abandoned: 1 },
} as const;

/** The series about resources, as against those about the operator. */
const resourceSeries = (text: string) =>
  (text.match(/^celery_(?!operator_(?!broker)).*(?= )/gm) ?? []).toSorted();

describe.concurrent("the leader's metrics", () => {
  test('show a broker, a queue, a pool and a schedule, cleanly, and go with them', async (context) => {
    const { expect } = context;
    const { namespace, operator, redis, setDepth } = await sceneWithRedis(context);
    const value = async (name: string, labels?: Record<string, string>) =>
      sumIn(await operator.metrics(), name, { namespace: namespace.name, ...labels });
    await setDepth('celery', 30);
    await namespace.apply(poolManifest({ replicas: 1, scaling: { targetWait: '20s' } }));
    await expect.poll(() => value('celery_queue_length', { queue_name: 'celery' }), POLL).toBe(30);
    expect(await value('celery_active_worker_count')).toBe(0);
    expect(await value('celery_pool_tasks_abandoned_total', { pool: 'shop' })).toBe(0);
    expect(await value('celery_pool_target_wait_seconds')).toBe(20);

    const name = 'a "b" \\n\n} 1\nü 任务';
    const wait = { buckets: succeeded(2).runtimeBuckets, seconds: 0.004 };
    const pod = await watchedPod(context, namespace, {
      queues: [queueState('celery', { running: 4, runningMs: 40_000, reserved: 2 })],
      tasks: [
        succeeded(2, { name, wait, failed: [{ exception: name, count: 1 }] }),
        succeeded(1, { name: 'broken \uD800' }),
        succeeded(1, { name: 'broken \uD801', queue: 'other' }),
      ],
    });
    await expect.poll(() => value(SUCCEEDED, { name, hostname: 'shop' }), POLL).toBe(2);
    expect(await value('celery_task_failed_total', { exception: name })).toBe(1);
    expect(await value('celery_queue_wait_seconds_count', { queue_name: 'celery' })).toBe(2);
    expect(await value('celery_queue_tasks', { state: 'reserved' })).toBe(2);
    expect(await value('celery_worker_tasks_active')).toBe(4);
    expect(await value('celery_active_process_count')).toBe(4);
    expect(await value('celery_worker_up')).toBe(1);
    // 32 tasks for four slots, whose tasks have taken ten seconds so far.
    expect(await value('celery_queue_estimated_wait_seconds')).toBe(80);

    const task = { name: 'report', queue: 'reports' };
    const spec = { every: '1s', overlap: 'Skip', task };
    await namespace.apply({ kind: 'CelerySchedule', metadata: { name: 'tick' }, spec });
    const skipped = { schedule: 'tick', result: 'skipped' };
    await expect.poll(() => value('celery_schedule_slots_total', skipped), POLL).toBeGreaterThan(0);
    expect(await value('celery_task_sent_total', { name: 'report', hostname: 'tick' })).toBe(1);
    expect(await value('celery_schedule_lateness_seconds_count')).toBe(1);

    const unserved = { queue_name: 'reports' };
    await expect.poll(() => value('celery_queue_length', unserved), POLL).toBe(1);
    await namespace.apply({
      kind: 'CeleryQueue',
      metadata: { name: 'celery' },
      spec: { paused: true },
    });
    await expect.poll(() => value('celery_queue_paused', { queue_name: 'celery' }), POLL).toBe(1);

    pod.report(DRAINED);
    await expect.poll(() => value('celery_pool_drain_duration_seconds_count'), POLL).toBe(1);
    const text = await operator.metrics();
    expect(await lintMetrics(text)).toEqual([
      'celery_active_process_count non-histogram and non-summary metrics should not have "_count" suffix',
      'celery_active_worker_count non-histogram and non-summary metrics should not have "_count" suffix',
    ]);
    // The documented labels are the real ones.
    for (const { name, type, labelNames } of Object.values(METRIC_GROUPS).flat()) {
      for (const { labels } of samplesIn(text, type === 'histogram' ? `${name}_sum` : name)) {
        expect(Object.keys(labels).toSorted(), name).toEqual(labelNames.toSorted());
      }
    }

    await redis.stop();
    await expect.poll(() => value('celery_operator_broker_up'), POLL).toBe(0);
    expect(await value('celery_queue_length')).toBeUndefined();
    await namespace.kubectl(['delete', 'celery', '--all', '--wait=false']);
    await expect.poll(async () => resourceSeries(await operator.metrics()), POLL).toEqual([]);
  });

  test('count exactly as 50 pods come and go, with no more series than after one', async (context) => {
    const { expect } = context;
    const { namespace, operator } = await sceneWithRedis(context);
    const total = async (name: string) => sumIn(await operator.metrics(), name);
    await namespace.apply(poolManifest({ replicas: 1 }));
    await namespace.waitForObject('Deployment', 'shop');
    async function live(): Promise<void> {
      const pod = await watchedPod(context, namespace, { tasks: [succeeded(3)] });
      const [broken] = pod.watchers();
      broken!.destroy();
      // The sidecar has restarted, and hears from the worker again a moment later.
      pod.report({ instance: 'none', phase: 'Silent', tasks: [] });
      await waitFor('a new stream', () => pod.watchers().some((stream) => stream !== broken));
      pod.report({ instance: pod.name, phase: 'Consuming', tasks: [succeeded(5)] });
      pod.report({ instance: 'restarted', tasks: [succeeded(1)] });
      // The last counts come when the API server has already forgotten the pod.
      await namespace.delete('Pod', pod.name, { gracePeriodSeconds: 0 });
      pod.report({ ...DRAINED, tasks: [succeeded(2)] });
    }

    await live();
    await expect.poll(() => total(SUCCEEDED), POLL).toBe(7);
    const before = resourceSeries(await operator.metrics());
    for (let round = 0; round < 5; round++) await Promise.all(Array.from({ length: 10 }, live));
    await expect.poll(() => total('celery_pool_drains_total'), POLL).toBe(51);
    expect(await total(SUCCEEDED)).toBe(51 * 7);
    expect(await total('celery_task_runtime_count')).toBe(51 * 7);
    expect(await total('celery_pool_tasks_abandoned_total')).toBe(51);
    await expect.poll(async () => resourceSeries(await operator.metrics()), POLL).toEqual(before);
  });

  test('fold 10,000 task names into the cap, and a scrape calls nobody', async (context) => {
    const { expect } = context;
    const env = { NODE_OPTIONS: '--max-old-space-size=96' };
    const { namespace, operator, redis } = await sceneWithRedis(context, { env });
    await namespace.apply(poolManifest({ replicas: 1 }));
    const pod = await watchedPod(context, namespace);
    for (let line = 0; line < 200; line++) {
      const tasks = Array.from({ length: 50 }, (_, i) => succeeded(1, { name: `t-${line}-${i}` }));
      pod.report({ instance: `worker-${Math.floor(line / 10)}`, tasks });
    }
    const slowly = { ...POLL, interval: 1500 };
    await expect.poll(async () => sumIn(await operator.metrics(), SUCCEEDED), slowly).toBe(10_000);

    await redis.stop();
    const reads = (text: string) =>
      sumIn(text, 'celery_operator_api_requests_total', { method: 'GET' });
    const [first, second] = [await operator.metrics(), await operator.metrics()];
    expect(reads(second)).toBe(reads(first));
    expect(samplesIn(second, SUCCEEDED)).toHaveLength(MOST_TASK_ROWS.perPool);
    expect(sumIn(second, SUCCEEDED, { name: '(other)' })).toBe(10_001 - MOST_TASK_ROWS.perPool);
  });

  test('come from one replica, and a change of leader makes no spike in rate()', async (context) => {
    const { expect } = context;
    const { namespace, operator } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 1 }));
    let count = 1_000_000;
    const pod = await watchedPod(context, namespace, { tasks: [succeeded(count)] });
    const working = setInterval(() => pod.report({ tasks: [succeeded(++count)] }), 100);
    context.onTestFinished(() => clearInterval(working));
    await using standby = await startOperator({ namespace });
    expect(resourceSeries(await standby.metrics())).toEqual([]);
    // Otherwise the million that this young pod began with would rightly count as new.
    await fetch(`${operator.url}/metrics`, {
      headers: { 'X-Prometheus-Scrape-Timeout-Seconds': '1' },
    });

    const targets = [operator, standby].map(({ url }) => new URL(url).host);
    await using prometheus = await startPrometheus({
      global: { scrape_interval: '1s' },
      scrape_configs: [{ job_name: 'operator', static_configs: [{ targets }] }],
    });
    const rate = (instance: string) => `rate(${SUCCEEDED}{instance=~"${instance}"}[10s])`;
    await prometheus.waitForData(`${rate(targets[0]!)} > 0`);
    await operator.stop();
    await prometheus.waitForData(`${rate(targets[1]!)} > 0`);

    // Ten a second is the truth. The pod's whole count would show as 100,000.
    expect(Math.max(...(await prometheus.ever(`sum(${rate('.*')})`)))).toBeLessThan(100);
    expect(sumIn(await standby.metrics(), SUCCEEDED)).toBeLessThanOrEqual(count - 1_000_000);
  });
});
