// A probed and a plain worker take turns, so that both meet the same moods of the machine.
import { CONFIG_VARIABLE } from '../../../src/protocol/pod.ts';
import type { PodOptions } from '../../integration/worker/pod.ts';
import type { PoolType, Stage, Variant } from '../../integration/worker/stage.ts';
import { median } from '../report.ts';

const SIDES = ['plain', 'probed'] as const;
export type Side = (typeof SIDES)[number];

/** On RabbitMQ a plain gevent worker of Celery 5.7 runs ten tasks a second, which is no contest. */
export function variantFor({ broker }: Variant, pool: PoolType): Variant {
  return { broker, pool, celery: broker === 'rabbitmq' && pool === 'gevent' ? '5.6' : undefined };
}

export function startWorker(stage: Stage, side: Side, options: Partial<PodOptions>) {
  return stage.pod({
    ...options,
    args: ['--loglevel=WARNING', ...(options.args ?? [])],
    env: side === 'probed' ? {} : { [CONFIG_VARIABLE]: undefined, PYTHONPATH: undefined },
    // In memory, as in a cluster.
    volumeIn: '/dev/shm',
    wait: false,
  });
}

export async function inTurns<Figure extends string>(
  rounds: number,
  measure: (side: Side, round: number) => Promise<Record<Figure, number>>,
) {
  const results: Record<Side, Record<Figure, number>[]> = { plain: [], probed: [] };
  for (let round = 0; round < rounds; round++) {
    for (const side of round % 2 ? SIDES.toReversed() : SIDES) {
      results[side].push(await measure(side, round));
    }
  }
  return {
    /** The medians, with the probe and without. */
    pair: (figure: Figure, digits = 0) =>
      [results.probed, results.plain]
        .map((all) => median(all.map((each) => each[figure])))
        .map((value) => (Number.isNaN(value) ? '-' : value.toFixed(digits)))
        .join(' / '),
    ratio(figure: Figure) {
      const ratios = results.probed.map((each, i) => each[figure] / results.plain[i]![figure]);
      const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
      return `${median(ratios).toFixed(2)} (${range})`;
    },
  };
}
