import { setTimeout as delay } from 'node:timers/promises';
import { waitFor } from '../../../rig/wait.ts';
import { SIDECAR_ROUTES } from '../../../src/protocol/pod.ts';
import { setStage } from '../../integration/worker/stage.ts';
import { cpuMs, memoryMiB, queueNoops, type Rows, type Target } from './support.ts';

const IDLE_MS = 30_000;
const READINESS_PERIOD_MS = 2000;
const SCRAPE_PERIOD_MS = 15_000;

/** With a watch open, readiness checks and scrapes, as in a cluster. */
export async function measureSidecar(target: Target, tasks: number): Promise<Rows> {
  await using stage = await setStage(target, target);
  const pod = await stage.pod({ args: ['--loglevel=WARNING'] });
  const [sidecar, worker] = [pod.sidecar().pid, pod.worker.pid];
  const startMs = cpuMs(sidecar);
  const scrape = async () => (await fetch(pod.url + SIDECAR_ROUTES.metrics)).text();
  await scrape();
  using timers = new DisposableStack();
  timers.use(setInterval(() => void pod.isReady(), READINESS_PERIOD_MS));
  timers.use(setInterval(() => void scrape(), SCRAPE_PERIOD_MS));

  const before = [cpuMs(sidecar), cpuMs(worker)] as const;
  await delay(IDLE_MS);
  const share = (ms: number) => `${((100 * ms) / IDLE_MS).toFixed(2)}%`;
  const rows: Rows = [
    ["Sidecar's CPU to start, ms", startMs.toFixed(0)],
    ["Sidecar's share of a core, idle (goal: under 0.5%)", share(cpuMs(sidecar) - before[0])],
    ["Worker's share of a core, idle", share(cpuMs(worker) - before[1])],
    ['Sidecar resident, idle, MiB (goal: 45)', memoryMiB(sidecar).toFixed(1)],
    ['Of that, not shared with other sidecars', memoryMiB(sidecar, 'RssAnon').toFixed(1)],
  ];

  const queued = queueNoops(stage, 'celery', tasks);
  for (const count of [tasks / 10, tasks / 2, tasks]) {
    await waitFor(`${count} tasks`, () => pod.counts().finished >= count, { timeoutMs: 3_600_000 });
    const resident = [sidecar, worker].map((pid) => memoryMiB(pid).toFixed(1)).join(' / ');
    rows.push([`Sidecar / worker resident after ${count} tasks, MiB`, resident]);
  }
  await queued;
  rows.push(["Of the sidecar's, not shared", memoryMiB(sidecar, 'RssAnon').toFixed(1)]);
  return [...rows, ['Sidecar at its peak, MiB (goal: 96)', memoryMiB(sidecar, 'VmHWM').toFixed(1)]];
}
