import { formatDuration } from '../../time/duration.ts';
import { RECENT_MINUTES } from './recent-events.ts';
import type { PodReport, Report, Subject, Warning } from './report.ts';
import { printable, table, type Cell } from './terminal.ts';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

export interface View {
  now: number;
  /** Absent: all of them. */
  namespace?: string;
}

/** The screen, with what is wrong first. */
export function render(report: Report, { now, namespace }: View): string[] {
  function section<Item extends Subject>(
    header: string[],
    items: Item[],
    cells: (item: Item) => Cell[],
  ): string[] {
    if (namespace !== undefined) return table(header, items.map(cells));
    const rows = items.map((item) => [item.namespace, ...cells(item)]);
    return table(['NAMESPACE', ...header], rows);
  }
  const when = (time: string | undefined): Cell => time && relative(Date.parse(time) - now);

  const resources = [
    section(['BROKER', 'READY', 'TRANSPORT', 'ADDRESS'], report.brokers, (broker) => [
      broker.name,
      yesOrNo(broker),
      broker.transport,
      broker.address,
    ]),
    section(
      ['QUEUE', 'WAITING', 'RESERVED', 'RUNNING', 'SCHEDULED', 'POOLS'],
      report.queues,
      ({ queue, waiting, reserved, running, scheduled, pools }) => [
        queue,
        waiting ?? '?',
        reserved,
        running,
        scheduled,
        few(pools),
      ],
    ),
    section(['POOL', 'READY', 'PODS', 'MAX', 'DRAINING', 'QUEUES', 'WHY'], report.pools, (pool) => [
      pool.name,
      yesOrNo(pool),
      `${pool.readyReplicas ?? 0}/${pool.desiredReplicas ?? 0}`,
      pool.maxReplicas,
      pool.drainingReplicas,
      few(pool.queues),
      pool.reason,
    ]),
    section(
      ['POOL', 'SLOTS IN USE', 'CAPACITY', 'LIMITED BY'],
      report.pools.flatMap((pool) => (pool.slots ? { ...pool, ...pool.slots } : [])),
      ({ name, inUse, open, capacity, limitedBy }) => [
        name,
        `${inUse}/${open}`,
        capacity,
        limitedBy,
      ],
    ),
    section(
      ['SCHEDULE', 'READY', 'WHEN', 'NEXT', 'LAST', 'OUTCOME', 'LAST SUCCESS'],
      report.schedules,
      (schedule) => [
        schedule.name,
        yesOrNo(schedule),
        schedule.schedule,
        schedule.suspended ? 'suspended' : when(schedule.nextRunTime),
        when(schedule.lastRunTime),
        schedule.lastOutcome,
        when(schedule.lastSuccessTime),
      ],
    ),
  ];
  const isEmpty = resources.every((lines) => lines.length === 0);
  const { warnings = [], earlier = [] } = Object.groupBy(report.warnings, ({ time }) =>
    time === undefined ? 'warnings' : 'earlier',
  );
  const present = warnings.map((warning) => `! ${describe(warning, { now, namespace })}`);
  const past = earlier.map((event) => `  ${describe(event, { now, namespace })}`);
  if (isEmpty) present.push(`No Celery resources in ${namespace ?? 'any namespace'}.`);
  return [
    (present.length > 0 ? present : ['No warnings.']).map(printable),
    ...resources,
    ...podSections(report.pods ?? [], now),
    past.length > 0 ? [`In the last ${RECENT_MINUTES} minutes:`, ...past].map(printable) : [],
    report.notes.map(printable),
  ]
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index === 0 ? lines : ['', ...lines]));
}

function podSections(pods: PodReport[], now: number): string[][] {
  const hasCapacity = pods.some(({ capacity }) => capacity);
  const podRows = pods.map(({ name, state, running, slots, capacity, createdAt }) => [
    name,
    state,
    running === undefined ? '?' : [running, slots].filter((n) => n !== undefined).join('/'),
    age(now - Date.parse(createdAt)),
    ...(hasCapacity ? [capacity?.slots, capacity?.limitedBy] : []),
  ]);
  const taskRows = pods.flatMap(({ name: pod, running = 0, tasks = [] }): Cell[][] => [
    ...tasks.map(({ name, id, queue, ageMs }) => [pod, age(ageMs), queue, id, name]),
    ...(running > tasks.length ? [[pod, '', '', '', `(${running - tasks.length} newer)`]] : []),
  ]);
  return [
    table(
      ['POD', 'STATE', 'TASKS', 'AGE', ...(hasCapacity ? ['CAPACITY', 'LIMITED BY'] : [])],
      podRows,
    ),
    table(['POD', 'RUNNING FOR', 'QUEUE', 'ID', 'TASK'], taskRows),
  ];
}

function describe({ kind, reason, message, time, ...at }: Warning, view: View): string {
  const name = view.namespace === undefined ? `${at.namespace}/${at.name}` : at.name;
  const since = time === undefined ? '' : `, ${relative(Date.parse(time) - view.now)}`;
  return `${at.name === undefined ? kind : `${kind} ${name}`} (${reason}${since}): ${message}`;
}

function yesOrNo({ ready }: Subject): string {
  return ready ? 'yes' : 'NO';
}

function few(names: string[]): Cell {
  if (names.length > 3) return `${names.slice(0, 2).join(',')} +${names.length - 2}`;
  return names.join(',') || undefined;
}

/** In its largest unit, and the next. */
function age(milliseconds: number): string {
  const step = milliseconds >= DAY_MS ? HOUR_MS : milliseconds >= HOUR_MS ? 60_000 : 1000;
  return formatDuration(Math.floor(Math.max(milliseconds, 0) / step) * step);
}

function relative(milliseconds: number): string {
  return milliseconds > 0 ? `in ${age(milliseconds)}` : `${age(-milliseconds)} ago`;
}
