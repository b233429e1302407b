import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { ALERTS } from '../../../src/metrics/alerts.ts';
import { annotationQueries, dashboardQueries, MONITORING } from '../../support/dashboards.ts';
import { promtool } from '../../support/prometheus.ts';

const folder = temporaryFolder('alerts');
afterAll(() => rmSync(folder, { recursive: true }));

const QUEUE = 'namespace="shop",broker="default",queue_name="orders"';
const POOL = 'namespace="shop",pool="web"';
const TASK = 'namespace="shop",hostname="web",name="charge",queue_name="orders"';
const READY = `celery_queue_tasks{${QUEUE},state="ready"}`;
const WORKERS = `celery_active_worker_count{${QUEUE}}`;
const WAIT = `celery_queue_estimated_wait_seconds{${QUEUE}}`;
const DESIRED = `celery_pool_desired_replicas{${POOL}}`;
const BROKER_UP = 'celery_operator_broker_up{namespace="shop",broker="default"}';
const FAILED = `celery_task_failed_total{${TASK},exception="ValueError"}`;
const SUCCEEDED = `celery_task_succeeded_total{${TASK}}`;
const ABANDONED = `celery_pool_tasks_abandoned_total{${POOL}}`;
const NEXT_RUN = 'celery_schedule_next_run_timestamp_seconds{namespace="shop",schedule="report"}';
const FAILED_RUNS = 'celery_schedule_failures_in_a_row{namespace="shop",schedule="report"}';
const release = (state: string) => `celery_pool_release_info{${POOL},release="a",state="${state}"}`;
const POOL_READY = `celery_pool_ready{${POOL}}`;
const WATCH_UP = 'celery_operator_watch_up{namespace="celery-operator",watched_namespace="shop"}';
const LEADER = 'celery_operator_leader{namespace="celery-operator"}';

/** A series' value in each minute. A counter's is how much it rises. Undefined: no sample. */
type World = Record<string, number | undefined | ((minute: number) => number | undefined)>;

const RESTING_AT_ZERO: World = {
  [LEADER]: 1,
  [BROKER_UP]: 1,
  [WATCH_UP]: 1,
  [POOL_READY]: 1,
  [READY]: 0,
  [WORKERS]: 0,
  [WAIT]: 0,
  [`celery_queue_paused{${QUEUE}}`]: 0,
  [`celery_queue_dead_letter{${QUEUE}}`]: 0,
  [DESIRED]: 0,
  [`celery_pool_max_replicas{${POOL}}`]: 10,
  [`celery_pool_target_wait_seconds{${QUEUE},pool="web"}`]: 30,
  [ABANDONED]: 0,
  [FAILED]: 0,
  [SUCCEEDED]: 0,
  [NEXT_RUN]: 86_400,
};
const BUSY = { [READY]: 500, [WORKERS]: 10, [DESIRED]: 10, [SUCCEEDED]: 100 };

const CASES: [title: string, firing: string | undefined, changes: World][] = [
  ['a pool resting at zero', undefined, {}],
  ['a backlog and no worker', 'CeleryBacklogWithoutConsumer', { [READY]: 7 }],
  ['a backlog with workers', undefined, BUSY],
  ['a pool that is just waking', undefined, { [READY]: (minute) => (minute > 26 ? 7 : 0) }],
  ['a paused queue', undefined, { [READY]: 7, [`celery_queue_paused{${QUEUE}}`]: 1 }],
  ['dead letters', undefined, { [READY]: 7, [`celery_queue_dead_letter{${QUEUE}}`]: 1 }],
  ['a long wait at the maximum', 'CeleryWaitAboveTargetAtMaximum', { ...BUSY, [WAIT]: 90 }],
  ['a long wait with room to grow', undefined, { ...BUSY, [WAIT]: 90, [DESIRED]: 9 }],
  ['a short wait at the maximum', undefined, { ...BUSY, [WAIT]: 20 }],
  ['a pool that is not ready', 'CeleryPoolNotReady', { [POOL_READY]: 0 }],
  ['a slow rollout', undefined, { [POOL_READY]: (minute) => Number(minute < 20) }],
  ['a namespace that is closed', 'CeleryNamespaceNotServed', { [WATCH_UP]: 0 }],
  ['one run in ten failing', 'CeleryTaskFailureRateHigh', { ...BUSY, [FAILED]: 11 }],
  ['every run failing', 'CeleryTaskFailureRateHigh', { [FAILED]: 1 }],
  ['one run in a hundred failing', undefined, { ...BUSY, [FAILED]: 1 }],
  [
    'a failing task',
    'CeleryTasksFailing',
    { [`celery_pool_task_failing{${POOL},name="charge"}`]: 1 },
  ],
  ['tasks that hang', 'CeleryTasksStuck', { [`celery_pool_tasks_stuck{${POOL}}`]: 1 }],
  ['a halted release', 'CeleryRolloutHalted', { [release('Halted')]: 1 }],
  ['a release on trial', undefined, { [release('OnTrial')]: 1 }],
  ['three failed runs', 'CeleryScheduleFailing', { [FAILED_RUNS]: 3 }],
  ['two failed runs', undefined, { [FAILED_RUNS]: 2 }],
  ['a broker down', 'CeleryBrokerDown', { [BROKER_UP]: 0, [READY]: undefined }],
  ['a broker restarting', undefined, { [BROKER_UP]: (minute) => Number(minute < 28) }],
  ['a slot ten minutes late', 'CeleryScheduleOverdue', { [NEXT_RUN]: 20 * 60 }],
  ['a schedule that keeps up', undefined, { [NEXT_RUN]: (minute) => minute * 60 }],
  ['a suspended schedule', undefined, { [NEXT_RUN]: (minute) => (minute < 10 ? 600 : undefined) }],
  ['one task abandoned', 'CeleryTasksAbandoned', { [ABANDONED]: (minute) => +(minute === 10) }],
  ['a task set aside', 'CeleryTasksSetAside', { [`celery_pool_tasks_set_aside{${POOL}}`]: 1 }],
  ['only standbys', 'CeleryOperatorHasNoLeader', { [LEADER]: 0 }],
  ['no operator at all', 'CeleryOperatorHasNoLeader', { [LEADER]: undefined }],
];

/** Half an hour with two replicas. In minute 27 neither leads, and then the second does. */
function inputSeries(world: World) {
  return Object.entries(world).flatMap(([series, valueOf]) =>
    ['first', 'second'].map((instance) => {
      let total = 0;
      let last = '_';
      const values = Array.from({ length: 31 }, (_, minute) => {
        const leads = instance === 'first' ? minute < 27 : minute > 27;
        const value = typeof valueOf === 'function' ? valueOf(minute) : valueOf;
        if (value === undefined || (!leads && series !== LEADER && series !== WATCH_UP)) {
          return (last = last === '_' || last === 'stale' ? '_' : 'stale');
        }
        if (series.includes('_total{')) return (last = `${(total += value)}`);
        return (last = `${leads || series === WATCH_UP ? value : 0}`);
      });
      const labelled = series.replace('{', `{job="celery-operator",instance="${instance}",`);
      return { series: labelled, values: values.join(' ') };
    }),
  );
}

test.concurrent.for(CASES)('%s', async ([title, firing, changes], { expect }) => {
  const expr = 'count by (alertname) (ALERTS{alertstate="firing"})';
  const exp_samples = firing ? [{ labels: `{alertname="${firing}"}`, value: 1 }] : [];
  const unitTest = {
    interval: '1m',
    input_series: inputSeries({ ...RESTING_AT_ZERO, ...changes }),
    promql_expr_test: ['26m', '27m', '28m', '30m'].map((eval_time) => ({
      expr,
      eval_time,
      exp_samples,
    })),
  };
  const file = join(folder, `${title}.json`);
  const rule_files = [join(MONITORING, 'alerts.yaml')];
  writeFileSync(file, JSON.stringify({ rule_files, evaluation_interval: '1m', tests: [unitTest] }));
  const { code, output } = await promtool(['test', 'rules', file]);
  expect(code, output).toBe(0);
});

test('every alert has a case that fires it', () => {
  const fired = new Set(CASES.flatMap(([, firing]) => firing ?? []));
  expect(fired).toEqual(new Set(ALERTS.map(({ alert }) => alert)));
});

test('the Pool dashboard marks a release once, and no change of leader', async () => {
  const [expr] = annotationQueries({ pool: 'web' });
  const marks = {
    9: [],
    10: [{ labels: '{release="a", state="OnTrial"}', value: 1 }],
    12: [],
    28: [],
  };
  const unitTest = {
    interval: '1m',
    input_series: inputSeries({ [release('OnTrial')]: (minute) => (minute < 10 ? undefined : 1) }),
    promql_expr_test: Object.entries(marks).map(([minute, exp_samples]) => ({
      expr,
      eval_time: `${minute}m`,
      exp_samples,
    })),
  };
  const file = join(folder, 'marks.json');
  writeFileSync(file, JSON.stringify({ tests: [unitTest] }));
  const { code, output } = await promtool(['test', 'rules', file]);
  expect(code, output).toBe(0);
});

test("the dashboards' queries parse", async () => {
  const rules = dashboardQueries({}).map(({ query }, i) => ({ record: `panel:${i}`, expr: query }));
  const file = join(folder, 'panels.json');
  writeFileSync(file, JSON.stringify({ groups: [{ name: 'panels', rules }] }));
  const { code, output } = await promtool(['check', 'rules', file]);
  expect(code, output).toBe(0);
});
