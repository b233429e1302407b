// Tasks that take time, with the broker near or far: a probed and a plain worker in turn.
import { connect } from 'amqplib';
import { CONFIG_VARIABLE } from '../../../src/protocol/pod.ts';
import { setStage, type PoolType } from '../../integration/worker/stage.ts';
import { chooseFrom, median } from '../report.ts';
import { startFarBroker } from './far-broker.ts';
import { cpuMs, describeRatios, queueNoops, type Rows, type Target } from './support.ts';

const SLOTS = 8;
/** Enough for six seconds or so on RabbitMQ. */
const TASKS_BY_MS: Record<string, number> = { 0: 8000, 5: 7000, 20: 2400, 50: 1000 };

export const RATE_OPTIONS = {
  milliseconds: { type: 'string' },
  acks: { type: 'string' },
  pools: { type: 'string' },
  distances: { type: 'string' },
  /** On RabbitMQ: every task has been delivered before, as after a drain. */
  redelivered: { type: 'boolean' },
} as const;

type Choices = Partial<Record<'milliseconds' | 'acks' | 'pools' | 'distances', string>>;
type Cell = ReturnType<typeof cellsOf>[number];

export function cellsOf(values: Choices & { redelivered?: boolean }) {
  const { redelivered = false } = values;
  return chooseFrom('distances', values.distances, ['near', 'far']).flatMap((distance) =>
    chooseFrom<PoolType>('pools', values.pools, ['prefork', 'threads', 'gevent']).flatMap((pool) =>
      chooseFrom('acks', values.acks, ['early', 'late']).flatMap((ack) =>
        chooseFrom('milliseconds', values.milliseconds, Object.keys(TASKS_BY_MS)).map((ms) => ({
          distance,
          pool,
          ack,
          ms,
          redelivered,
        })),
      ),
    ),
  );
}

async function redeliverAll(url: string, queue: string): Promise<void> {
  const connection = await connect(url.replace(/\/\/$/, ''));
  const channel = await connection.createChannel();
  while (await channel.get(queue));
  await connection.close();
}

async function measureCell(target: Target, cell: Cell, rounds: number): Promise<Rows[number]> {
  const { distance, pool, ack, ms, redelivered } = cell;
  const count = TASKS_BY_MS[ms]!;
  await using stage = await setStage({ ...target, pool, acksLate: ack === 'late' }, target);
  using far = await startFarBroker(stage.brokerUrl);
  const results = { probed: [] as number[], plain: [] as number[] };
  const cpu = { probed: [] as number[], plain: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    for (const side of round % 2
      ? (['probed', 'plain'] as const)
      : (['plain', 'probed'] as const)) {
      const queue = [distance, pool, ack, ms, side, round].join('-');
      const marks = await queueNoops(stage, queue, count, Number(ms) / 1000);
      if (redelivered) await redeliverAll(stage.brokerUrl, queue);
      await using pod = await stage.pod({
        args: [`--concurrency=${SLOTS}`, '--loglevel=WARNING', `--queues=${queue}`],
        env: side === 'probed' ? {} : { [CONFIG_VARIABLE]: undefined, PYTHONPATH: undefined },
        brokerUrl: distance === 'far' ? far.url : stage.brokerUrl,
        wait: false,
      });
      await stage.ledger.waitForEnds(marks.slice(0, 1), { intervalMs: 10 });
      const cpuAtStart = cpuMs(pod.worker.pid);
      const [first, last] = await stage.ledger.waitForEnds(marks, { timeoutMs: 600_000 });
      cpu[side].push((cpuMs(pod.worker.pid) - cpuAtStart) / count);
      results[side].push((count * 1000) / (last!.time - first!.time));
    }
  }
  const pair = (figures: typeof results, digits: number) =>
    [figures.probed, figures.plain].map((each) => median(each).toFixed(digits)).join(' / ');
  const ratios = results.probed.map((rate, round) => rate / results.plain[round]!);
  return [
    `${distance}, ${pool}, ${ack} ack, ${ms} ms`,
    `${describeRatios(ratios)}: ${pair(results, 0)} a second, ${pair(cpu, 2)} ms of CPU`,
  ];
}

export async function measureRates(target: Target, cells: Cell[], rounds: number): Promise<Rows> {
  const rows: Rows = [];
  for (const cell of cells) rows.push(await measureCell(target, cell, rounds));
  return rows;
}
