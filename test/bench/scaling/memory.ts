// A Django app's pod of four slots, against its plain worker. These are local processes.
import { readFileSync } from 'node:fs';
import { setStage, type Stage } from '../../integration/worker/stage.ts';
import { startWorker } from '../../support/worker.ts';
import { printTable } from '../report.ts';
import { memoryMiB } from '../worker/support.ts';
import { SLOTS_PER_POD } from './scenarios.ts';

const LIBRARIES = ['django', 'djangorestframework', 'sqlalchemy', 'pydantic'];
const APP = { app: 'django_site', env: { DJANGO_SETTINGS_MODULE: 'django_site.full_settings' } };

/** Each page counts once, however many of the processes share it. */
function treeMiB(pid: number): number {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  const own = /^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))![1];
  return children.reduce((sum, child) => sum + treeMiB(Number(child)), Number(own) / 1024);
}

async function row(label: string, stage: Stage, worker: number, sidecar?: number) {
  const weigh = async (task: string) => {
    await stage.ledger.waitForEnds(await stage.send(task, { count: SLOTS_PER_POD, args: [1] }));
    // Whole, as if it shared nothing with the other sidecars of its node.
    const [ofWorker, ofSidecar] = [treeMiB(worker), sidecar ? memoryMiB(sidecar) : 0];
    const parts = sidecar ? ` (${ofWorker.toFixed(0)} + ${ofSidecar.toFixed(0)})` : '';
    return `${(ofWorker + ofSidecar).toFixed(0)} MiB${parts}`;
  };
  return [label, await weigh('sleep'), await weigh('collect')];
}

export async function compareMemory(): Promise<void> {
  await using stage = await setStage({ broker: 'redis' }, { extras: LIBRARIES });
  const rows: string[][] = [];
  {
    await using plain = await startWorker({ ...stage, ...APP, concurrency: SLOTS_PER_POD });
    rows.push(await row('Plain worker', stage, plain.pid));
  }
  for (const shareMemory of [true, false]) {
    await using pod = await stage.pod({
      ...APP,
      config: { concurrency: SLOTS_PER_POD, shareMemory },
    });
    const label = shareMemory ? 'Ours' : 'Ours, shareMemory: false';
    rows.push(await row(label, stage, pod.worker.pid, pod.sidecar().pid));
  }
  printTable(['Memory (worker + sidecar)', 'After a task each', 'After a collection each'], rows);
}
