// Tasks that take time, with the broker near or far: a probed and a plain worker in turn.
import { connect } from 'amqplib';
import { setStage, type PoolType } from '../../integration/worker/stage.ts';
import { chooseFrom } from '../report.ts';
import { startFarBroker } from './far-broker.ts';
import { cpuMs, queueNoops, type Rows, type Target } from './support.ts';
import { inTurns, startWorker, variantFor } from './turns.ts';

const SLOTS = 8;
/** Enough for three seconds or so on RabbitMQ. */
const TASKS_BY_MS: Record<string, number> = { 0: 7000, 5: 5000, 20: 1400, 50: 560 };
/** A plain worker on a far Redis runs some 170 tasks a second, however short they are. */
const MOST_FOR_FAR_REDIS = 600;

export const RATE_COLUMNS = [
  'Ratio',
  'Tasks a second',
  "Main process's CPU, ms",
  "Broker's CPU, ms",
  'Commands',
];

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
  await using stage = await setStage(
    { ...variantFor(target, pool), acksLate: ack === 'late' },
    target,
  );
  using far = await startFarBroker(stage.brokerUrl);
  const name = `${distance}, ${pool}, ${ack} ack, ${ms} ms`;
  const { pair, ratio } = await inTurns(rounds, async (side, round) => {
    const isSlow = side === 'plain' && distance === 'far' && target.broker === 'redis';
    const count = Math.min(TASKS_BY_MS[ms]!, isSlow ? MOST_FOR_FAR_REDIS : Infinity);
    const queue = [distance, pool, ack, ms, side, round].join('-');
    const marks = await queueNoops(stage, queue, count, { seconds: Number(ms) / 1000 });
    if (redelivered) await redeliverAll(stage.brokerUrl, queue);
    await using pod = await startWorker(stage, side, {
      args: [`--concurrency=${SLOTS}`, `--queues=${queue}`],
      brokerUrl: distance === 'far' ? far.url : stage.brokerUrl,
    });
    const read = async () => ({
      worker: cpuMs(pod.worker.pid),
      methods: distance === 'far' ? far.amqpMethods() : Number.NaN,
      ...(await target.readLoad()),
    });
    await stage.ledger.waitForEnds(marks.slice(0, 1), { intervalMs: 10 });
    const before = await read();
    const [first, last] = await stage.ledger.waitForEnds(marks, { timeoutMs: 600_000 });
    const after = await read();
    const each = (figure: keyof typeof before) => (after[figure] - before[figure]) / count;
    return {
      rate: (count * 1000) / (last!.time - first!.time),
      worker: each('worker'),
      broker: each('cpuMs'),
      commands: each(target.broker === 'redis' ? 'commands' : 'methods'),
    };
  });
  const costs = [pair('worker', 2), pair('broker', 3), pair('commands', 1)];
  return [name, ratio('rate'), pair('rate'), ...costs];
}

export async function measureRates(target: Target, cells: Cell[], rounds: number): Promise<Rows> {
  const rows: Rows = [];
  for (const cell of cells) rows.push(await measureCell(target, cell, rounds));
  return rows;
}
