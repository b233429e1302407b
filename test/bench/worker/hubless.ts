import { setStage } from '../../integration/worker/stage.ts';
import { optionsFor } from '../../matrix/hubless/stage.ts';
import { freshHubless, type HUBLESS_KINDS } from '../../support/brokers/fresh-hubless.ts';
import { cpuMs } from './support.ts';
import { inTurns, startWorker } from './turns.ts';

const BACKLOG = 2000;

/** Pub/Sub keeps no order, so the ledger records every task. */
export async function measureHubless(kind: (typeof HUBLESS_KINDS)[number], rounds: number) {
  await using server = await freshHubless(kind);
  const { pair, ratio } = await inTurns(rounds, async (side, round) => {
    await using stage = await setStage({ broker: 'redis' }, optionsFor(server));
    const queue = `${side}-${round}`;
    const ids = await stage.send('sleep', { queue, count: BACKLOG });
    const pod = await startWorker(stage, side, { args: ['--concurrency=2', `--queues=${queue}`] });
    const ends = await stage.ledger.waitForEnds(ids, { timeoutMs: 600_000, intervalMs: 1000 });
    const times = ends.map(({ time }) => time);
    const rate = (BACKLOG * 1000) / (Math.max(...times) - Math.min(...times));
    return { rate, cpu: cpuMs(pod.worker.pid) / BACKLOG };
  });
  return [kind, ratio('rate'), pair('rate'), pair('cpu', 2)];
}
