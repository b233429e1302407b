// Work of unusual shapes: very many slots, many queues, large messages, and many ETA tasks.
import { setTimeout as delay } from 'node:timers/promises';
import { setStage } from '../../integration/worker/stage.ts';
import { median, quantile } from '../report.ts';
import { queueNoops, type Rows, type Target } from './support.ts';
import { inTurns, startWorker, variantFor } from './turns.ts';

export async function measureManySlots(target: Target, rounds: number): Promise<Rows> {
  const count = 5000;
  await using stage = await setStage(variantFor(target, 'gevent'), target);
  const { pair, ratio } = await inTurns(rounds, async (side, round) => {
    const queue = `slots-${side}-${round}`;
    const marks = await queueNoops(stage, queue, count, { seconds: 2 });
    const args = ['--concurrency=1000', `--queues=${queue}`];
    const pod = await startWorker(stage, side, { args });
    // The last mark gets a slot as the first task of the last thousand ends.
    const [first, last] = await stage.ledger.waitForEnds(marks, { timeoutMs: 600_000 });
    await pod.dispose();
    return { rate: (count * 1000) / (last!.time - first!.time) };
  });
  return [['gevent, 1,000 slots of 2 s tasks, a second', `${pair('rate')}: ${ratio('rate')}`]];
}

export async function measureManyQueues(target: Target, rounds: number): Promise<Rows> {
  await using stage = await setStage(target, target);
  const { pair } = await inTurns(rounds, async (side, round) => {
    const queues = Array.from({ length: 50 }, (_, i) => `${side}-${round}-${i}`);
    const args = ['--concurrency=32', `--queues=${queues.join(',')}`];
    const pod = await startWorker(stage, side, { args });
    // The producer declares each queue with its first task, and these are not short.
    for (const queue of queues) await stage.send('sleep', { queue, args: [0.3] });
    await stage.ledger.waitForEnds(await stage.send('sleep', { queue: queues[0], args: [1.5] }));
    const sentAt = new Map<string, number>();
    for (let i = 0; i < 100; i++) {
      const now = Date.now();
      const [id] = await stage.send('sleep', { queue: queues[(i * 7) % 50], args: [1.1] });
      sentAt.set(id!, now);
      await delay(50);
    }
    const starts = await stage.ledger.waitForStarts([...sentAt.keys()]);
    const waits = starts.map(({ id, time }) => time - sentAt.get(id)!);
    await pod.dispose();
    return { median: median(waits), p95: quantile(waits, 0.95) };
  });
  return [
    ['50 queues and free slots: the median wait, ms', pair('median', 1)],
    ['The 95th percentile', pair('p95', 1)],
  ];
}

export async function measureLargeMessages(target: Target, rounds: number): Promise<Rows> {
  const count = 40;
  await using stage = await setStage(target, target);
  const { pair } = await inTurns(rounds, async (side, round) => {
    const queue = `large-${side}-${round}`;
    const marks = await queueNoops(stage, queue, count, { padding: 5e6 });
    const before = await target.readLoad();
    const pod = await startWorker(stage, side, { args: [`--queues=${queue}`] });
    const [first, last] = await stage.ledger.waitForEnds(marks);
    const cpu = ((await target.readLoad()).cpuMs - before.cpuMs) / count;
    await pod.dispose();
    return { cpu, rate: (count * 1000) / (last!.time - first!.time) };
  });
  return [
    ["5 MB messages: the broker's CPU for each, ms", pair('cpu', 1)],
    ['Tasks a second', pair('rate', 1)],
  ];
}

export async function measureEtaDrain(target: Target, rounds: number): Promise<Rows> {
  await using stage = await setStage(target, target);
  const { pair } = await inTurns(rounds, async (side, round) => {
    const queue = `eta-${side}-${round}`;
    const marks = await queueNoops(stage, queue, 10_000, { eta: new Date(Date.now() + 6e5) });
    // With the default, a plain worker on RabbitMQ takes many minutes to fetch them.
    const args = [`--queues=${queue}`, '--prefetch-multiplier=10000'];
    await using pod = await startWorker(stage, side, { args });
    await stage.ledger.waitForEnds(marks, { timeoutMs: 600_000 });
    await stage.send('noop', { queue: 'bystander' });
    const began = performance.now();
    let seconds: number | undefined;
    const ending = side === 'probed' ? pod.remove() : pod.worker.stop(120_000);
    const ended = ending.finally(() => (seconds = (performance.now() - began) / 1000));
    let longest = 0;
    for (let after = 0; after < 20; after += Number(seconds !== undefined)) {
      const sentAt = performance.now();
      await stage.send('noop', { queue: 'bystander' });
      longest = Math.max(longest, performance.now() - sentAt);
      await delay(50);
    }
    await ended;
    return { longest, seconds: seconds! };
  });
  return [
    ['A worker with 10,000 ETA tasks shuts down, s', pair('seconds', 1)],
    ["Another client's slowest publish meanwhile, ms", pair('longest')],
  ];
}
