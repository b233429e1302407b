// Schedules beside celery beat: how late, how many at once, how costly at rest, how fast replaced.
import { rmSync } from 'node:fs';
import { loadavg } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { buildBundle } from '../../../rig/bundle.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { BROKER_KINDS, type BrokerKind, startBroker } from '../../support/brokers/index.ts';
import { startControlPlane } from '../../support/kube/control-plane.ts';
import { cpuSeconds, mebibytes } from '../fleet/gauges.ts';
import { chooseFrom, printTable, quantile, wholeNumber } from '../report.ts';
import { type Inbox, openInbox } from './inbox.ts';
import { beatScheduler, operatorScheduler, type StartScheduler } from './schedulers.ts';

const { values } = parseArgs({
  options: {
    parts: { type: 'string' },
    brokers: { type: 'string' },
    burst: { type: 'string', default: '1000' },
    idle: { type: 'string', default: '10000' },
    /** How long the schedules of a burst are given to be created. */
    'lead-seconds': { type: 'string', default: '25' },
  },
});

interface Stage {
  kind: BrokerKind;
  url: string;
  inbox: Inbox;
}

/** What was measured, its value, its unit, and the most that the operator is meant to need. */
type Figure = [string, number, string, number?];
type Part = (start: StartScheduler, stage: Stage) => Promise<Figure[]>;

const inSeconds = (seconds: number) => (Math.ceil(Date.now() / 1000) + seconds) * 1000;

function assertReadyBefore(start: number): void {
  if (Date.now() > start - 1000) throw new Error('It was not ready in time; raise --lead-seconds');
}

const lateness: Part = async (startScheduler, { kind, url, inbox }) => {
  const [count, slots, start] = [10, 30, inSeconds(5)];
  await using scheduler = await startScheduler(url, { count, start, periodMs: 1000 });
  // From the second slot after it is ready, so that it has connected.
  const first = Math.max(start, inSeconds(0)) + 1000;
  const arrivals = await inbox.waitFor(count * slots, first, scheduler.process().ended);
  const late = arrivals.map((time, index) => time - first - Math.floor(index / count) * 1000);
  return [
    [`Lateness on ${kind}, median`, quantile(late, 0.5), 'ms'],
    [`Lateness on ${kind}, p99`, quantile(late, 0.99), 'ms', kind === 'redis' ? 100 : 250],
  ];
};

const burst: Part = async (startScheduler, { kind, url, inbox }) => {
  const count = wholeNumber('burst', values.burst);
  const lead = wholeNumber('lead-seconds', values['lead-seconds']);
  const start = inSeconds(startScheduler === beatScheduler ? lead / 2 : lead);
  await using scheduler = await startScheduler(url, { count, start, periodMs: 3_600_000 });
  assertReadyBefore(start);
  const lastMs = (await inbox.waitFor(count, start, scheduler.process().ended)).at(-1)! - start;
  return [[`${count} due at once on ${kind}`, lastMs / 1000, 's', kind === 'redis' ? 2 : 10]];
};

const handover: Part = async (startScheduler, { url, inbox }) => {
  await using scheduler = await startScheduler(url, {
    count: 1,
    start: inSeconds(2),
    periodMs: 1000,
  });
  const figures: Figure[] = [];
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    await inbox.waitFor(2, Date.now());
    const { signalledAt, endedAt } = await scheduler.replace(signal);
    const [next] = await inbox.waitFor(1, endedAt);
    const goal = signal === 'SIGTERM' ? 2 : 20;
    figures.push([`Next send after ${signal}`, (next! - signalledAt) / 1000, 's', goal]);
  }
  return figures;
};

const idle: Part = async (startScheduler, { url }) => {
  const count = wholeNumber('idle', values.idle);
  const hour = (new Date().getUTCHours() + 12) % 24;
  await using scheduler = await startScheduler(url, { count, hour });
  const { pid } = scheduler.process();
  await delay(15_000);
  const [cpuBefore, seconds] = [cpuSeconds(pid), 30];
  await delay(seconds * 1000);
  return [
    [`${count} idle, memory`, mebibytes(pid, 'VmRSS'), 'MiB', 250],
    [`${count} idle, peak memory while they were created`, mebibytes(pid, 'VmHWM'), 'MiB'],
    [`${count} idle, CPU`, ((cpuSeconds(pid) - cpuBefore) / seconds) * 100, '% of a core', 2],
  ];
};

const PARTS = { lateness, handover, burst, idle };
const parts = chooseFrom('parts', values.parts, ['lateness', 'handover', 'burst', 'idle']);
const kinds = chooseFrom('brokers', values.brokers, BROKER_KINDS);

await using resources = new AsyncDisposableStack();
const bundle = resources.adopt(temporaryFolder('bundle'), (folder) =>
  rmSync(folder, { recursive: true }),
);
await buildBundle(bundle);
const operator = operatorScheduler(resources.use(await startControlPlane()), bundle);
const stages: Stage[] = [];
for (const kind of kinds) {
  const { url } = resources.use(await startBroker(kind));
  stages.push({ kind, url, inbox: resources.use(await openInbox(kind, url)) });
}

const rows: string[][] = [];
const show = (value: number, unit: string) => `${Number(value.toPrecision(3))} ${unit}`;
for (const part of parts) {
  // A handover and a rest are the same on either broker.
  for (const stage of part === 'lateness' || part === 'burst' ? stages : stages.slice(0, 1)) {
    const ours = await PARTS[part](operator, stage);
    const theirs = await PARTS[part](beatScheduler, stage);
    for (const [index, [name, value, unit, goal]] of ours.entries()) {
      const verdict =
        goal === undefined ? '' : `${show(goal, unit)}${value > goal ? ', MISSED' : ''}`;
      rows.push([name, show(value, unit), show(theirs[index]![1], unit), verdict]);
      console.error(`${rows.at(-1)!.join(' | ')} (load ${loadavg()[0]!.toFixed(1)})`);
    }
  }
}
printTable(['', 'Operator', 'celery beat', 'Goal'], rows);
