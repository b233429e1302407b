// `npm run soak:metrics` runs this with 20,000 tasks.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { waitFor } from '../../rig/wait.ts';
import { SIDECAR_NAME } from '../../src/manifests/sidecar-container.ts';
import { SIDECAR_PORT } from '../../src/protocol/pod.ts';
import { startPodDiscovery } from '../support/cluster/pod-discovery.ts';
import type { Pool } from '../support/cluster/pool.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { signalContainer } from '../support/cluster/workers.ts';
import { dashboardQueries, MONITORING } from '../support/dashboards.ts';
import type { Namespace } from '../support/kube/namespace.ts';
import { cli } from '../support/operator.ts';
import { lintMetrics, startPrometheus } from '../support/prometheus.ts';

const TASKS = Number(process.env.COUNTED_TASKS ?? 200);
const PATIENTLY = { timeoutMs: 180_000, intervalMs: 500 };
const POLL = { timeout: 60_000, interval: 500 };

/** The shipped configuration, from outside the cluster and in a hurry. */
function prometheusConfig({ name }: Namespace, discoveryUrl: string): object {
  const config = parse(readFileSync(join(MONITORING, 'prometheus.yaml'), 'utf8'));
  for (const job of config.scrape_configs) {
    const [{ selectors }] = job.kubernetes_sd_configs;
    const scope = job.job_name === 'celery-workers' ? `/namespaces/${name}` : '';
    const url = `${discoveryUrl}/api/v1${scope}/pods?labelSelector=${encodeURIComponent(selectors[0].label)}`;
    delete job.kubernetes_sd_configs;
    job.http_sd_configs = [{ url, refresh_interval: '3s' }];
    job.scrape_interval = '3s';
  }
  const rule_files = config.rule_files.map((file: string) => join(MONITORING, file));
  return { ...config, rule_files, global: { evaluation_interval: '3s' } };
}

/** A scale-up, a sidecar's crash, a pod's deletion and a scale-in. */
async function disturb(namespace: Namespace, pool: Pool): Promise<void> {
  await pool.patch({ replicas: 2 });
  const [older, newer] = await pool.waitForPods(2, PATIENTLY);
  await signalContainer(await namespace.get('Pod', newer!), SIDECAR_NAME, 'SIGKILL');
  await namespace.delete('Pod', older!);
  await pool.waitForPodGone(older!, PATIENTLY);
  await namespace.waitForObject(
    'Pod',
    newer!,
    ({ status }) => status.initContainerStatuses.some((c: any) => c.restartCount > 0 && c.ready),
    PATIENTLY,
  );
  await pool.waitForPods(2, PATIENTLY);
  await pool.patch({ replicas: 1 });
  await pool.waitForPods(1, PATIENTLY);
}

test('a real Prometheus counts a busy run exactly, and every panel has data', async (context) => {
  const scenario = await startScenario(context, { broker: 'redis', pods: 3 });
  const { namespace, producer, ledger } = scenario;
  using discovery = await startPodDiscovery(namespace.kube);
  await using prometheus = await startPrometheus(prometheusConfig(namespace, discovery.url));
  const ours = `namespace="${namespace.name}"`;
  const total = async (name: string, labels = '') =>
    (await prometheus.now(`sum(${name}{${ours}, ${labels}})`))[0];

  const [held] = await producer.send('hold', { kwargs: { gate: 'secret-argument' } });
  const pool = await scenario.applyPool({
    replicas: 1,
    queues: ['celery', 'orders'],
    worker: { concurrency: 2, maxConcurrency: 2 },
    container: { resources: { requests: { memory: '64Mi' }, limits: { memory: '512Mi' } } },
    shutdown: { timeout: '8s' },
  });
  await namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'tick' },
    spec: { every: '3s', task: { name: 'noop', queue: 'celery' } },
  });
  await prometheus.waitForData(`celery_pool_ready{${ours}}`);
  const [{ host: busy }] = (await ledger.waitForStarts([held!], PATIENTLY)) as [any];

  // The status command asks the pod, and its sidecar's own metrics are found and are clean.
  const status = ['status', pool.name, '-n', namespace.name];
  await expect
    .poll(async () => (await cli(status)).stdout, POLL)
    .toMatch(new RegExp(`^${busy} +\\w+s +celery +${held} +hold$`, 'm'));
  const { stdout: json } = await cli([...status, '-o', 'json']);
  expect(JSON.parse(json).pods).toMatchObject([{ name: busy, state: 'Consuming', slots: 2 }]);
  expect(json).not.toMatch(/secret-argument|NoLeader/);
  await prometheus.waitForData(`celery_worker_slots{${ours}, pool="workers", pod="${busy}"}`);
  const { podIP } = (await namespace.get('Pod', busy)).status;
  const scrape = await fetch(`http://${podIP}:${SIDECAR_PORT}/metrics`);
  expect(await lintMetrics(await scrape.text())).toEqual([]);

  // The held task outlasts this drain.
  await namespace.delete('Pod', busy);
  await producer.send('fail');
  await producer.send('retry_once', { count: 3 });
  const steady = producer.steady('sleep', { queue: 'orders', perSecond: Math.max(TASKS / 200, 5) });
  await pool.waitForPodGone(busy, PATIENTLY);
  do await disturb(namespace, pool);
  while (steady.ids.length < TASKS * 0.8);
  const ids = [...(await steady.stop())];
  ids.push(...(await producer.send('sleep', { queue: 'orders', count: TASKS - ids.length })));
  await ledger.waitForEnds(ids, PATIENTLY);
  await ledger.expectRanOnce(ids);

  const sleeps = 'name="sleep", queue_name="orders", hostname="workers"';
  await expect.poll(() => total('celery_task_succeeded_total', sleeps), POLL).toBe(ids.length);
  expect(await total('celery_task_started_total', sleeps)).toBe(ids.length);
  expect(await total('celery_task_runtime_count', sleeps)).toBe(ids.length);
  expect(await total('celery_task_retried_total', 'name="retry_once"')).toBe(3);
  expect(await total('celery_task_failed_total', 'exception="ValueError"')).toBe(1);
  expect(await total('celery_pool_tasks_abandoned_total')).toBe(1);
  const gone = pool.history().filter(({ goneAt }) => goneAt).length;
  await expect.poll(() => total('celery_pool_drain_duration_seconds_count'), POLL).toBe(gone);
  console.log(`${ids.length} tasks were counted exactly, while ${gone} pods came and went.`);

  // That there was only one failure does not hide it from increase().
  const failures = `increase(celery_task_failed_total{${ours}, exception="ValueError"}[30m])`;
  expect((await prometheus.now(failures))[0]).toBeGreaterThanOrEqual(1);
  await prometheus.waitForData(`ALERTS{${ours}, alertname="CeleryTasksAbandoned"}`);
  expect(await prometheus.now(`ALERTS{${ours}, alertstate="firing"}`)).toHaveLength(1);
  const { groups } = await prometheus.api('rules');
  expect(groups[0].rules.filter(({ health }: any) => health !== 'ok')).toEqual([]);

  const queries = dashboardQueries({ namespace: namespace.name, pool: pool.name });
  let empty = queries;
  await waitFor(
    'every panel to have data',
    async () => {
      const results = await Promise.all(
        empty.map(({ query, instant }) => (instant ? prometheus.now : prometheus.ever)(query)),
      );
      empty = empty.filter((_, index) => !results[index]!.some(Number.isFinite));
      if (empty.length > 0) throw new Error(empty.map(({ place }) => place).join('\n'));
      return true;
    },
    { intervalMs: 3000 },
  );
  expect(queries.length).toBeGreaterThan(50);
});
