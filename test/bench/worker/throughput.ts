import { CONFIG_VARIABLE } from '../../../src/protocol/pod.ts';
import { setStage, type Stage } from '../../integration/worker/stage.ts';
import { median } from '../report.ts';
import { cpuMs, describeRatios, queueNoops, type Rows, type Target } from './support.ts';

const TASKS = 5000;
const BACKLOG = 2000;
const ARGS = ['--concurrency=2', '--loglevel=WARNING'];

type Figures = Record<'rate' | 'cpuPerTask' | 'cpuAtStart', number>;

function startWorker(stage: Stage, queue: string, probe: boolean) {
  return stage.pod({
    args: [...ARGS, `--queues=${queue}`],
    env: probe ? {} : { [CONFIG_VARIABLE]: undefined, PYTHONPATH: undefined },
    wait: false,
  });
}

/** Each round runs a worker with the probe and one without at once, so both meet the same load. */
export async function measureThroughput(target: Target, rounds: number): Promise<Rows> {
  await using stage = await setStage(target, target);
  const results: Record<'withProbe' | 'without', Figures>[] = [];
  for (let round = 0; round < rounds; round++) {
    const contenders = await Promise.all(
      [true, false].map(async (probe) => {
        const queue = `${probe ? 'with' : 'without'}-${round}`;
        const pod = await startWorker(stage, queue, probe);
        await stage.ledger.waitForEnds(await stage.send('sleep', { queue }));
        if (!probe) await pod.sidecar().kill();
        pod.worker.freeze();
        const cpuAtStart = cpuMs(pod.worker.pid);
        return { pod, cpuAtStart, marks: await queueNoops(stage, queue, TASKS) };
      }),
    );
    for (const { pod } of contenders) pod.worker.thaw();
    const [withProbe, without] = await Promise.all(
      contenders.map(async ({ pod, cpuAtStart, marks }) => {
        const [first, last] = await stage.ledger.waitForEnds(marks, { timeoutMs: 600_000 });
        const cpuPerTask = (cpuMs(pod.worker.pid) - cpuAtStart) / TASKS;
        await pod.dispose();
        return { rate: (TASKS * 1000) / (last!.time - first!.time), cpuPerTask, cpuAtStart };
      }),
    );
    results.push({ withProbe: withProbe!, without: without! });
  }

  const pair = (figure: keyof Figures, digits: number) =>
    (['withProbe', 'without'] as const)
      .map((side) => median(results.map((result) => result[side][figure])).toFixed(digits))
      .join(' / ');
  const ratios = results.map(({ withProbe, without }) => withProbe.rate / without.rate);
  return [
    ['No-op tasks a second, with / without the probe', pair('rate', 0)],
    ['Ratio (goal: at least 0.95)', describeRatios(ratios)],
    ["Main process's CPU a task, ms", pair('cpuPerTask', 3)],
    ["Main process's CPU to start, ms", pair('cpuAtStart', 0)],
  ];
}

/**
 * The same for workers that start on a backlog, since a frozen one would hold locks on PostgreSQL
 * and lose its partitions on Kafka. Pub/Sub keeps no order, so the ledger records every task.
 */
export async function measureBacklog(target: Target, rounds: number): Promise<Rows> {
  const results: number[][] = [];
  for (let round = 0; round < rounds; round++) {
    await using stage = await setStage(target, target);
    const contenders = [];
    for (const probe of [true, false]) {
      const queue = `${probe ? 'with' : 'without'}-${round}`;
      contenders.push({ probe, queue, ids: await stage.send('sleep', { queue, count: BACKLOG }) });
    }
    const rates = contenders.map(async ({ probe, queue, ids }) => {
      await startWorker(stage, queue, probe);
      const ends = await stage.ledger.waitForEnds(ids, { timeoutMs: 600_000, intervalMs: 1000 });
      const times = ends.map(({ time }) => time);
      return (BACKLOG * 1000) / (Math.max(...times) - Math.min(...times));
    });
    results.push(await Promise.all(rates));
  }
  const rateOf = (side: number) => median(results.map((rates) => rates[side]!)).toFixed(0);
  return [
    ['Tasks a second, with / without the probe', `${rateOf(0)} / ${rateOf(1)}`],
    ['Ratio', describeRatios(results.map(([withProbe, without]) => withProbe! / without!))],
  ];
}
