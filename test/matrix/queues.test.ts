import { test } from 'vitest';
import { expectPauseToHoldAndEnd } from '../integration/queues/pause.ts';
import { describeVariant, type Variant } from '../integration/worker/stage.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';

const variants = BROKER_KINDS.flatMap((broker): Variant[] => [
  { broker, celery: '5.2', acksLate: true },
  { broker, celery: '5.5' },
  { broker, pool: 'threads' },
  { broker, pool: 'gevent' },
]);

for (const variant of variants) {
  test.concurrent(`pause: ${describeVariant(variant)}`, () => expectPauseToHoldAndEnd(variant));
}
