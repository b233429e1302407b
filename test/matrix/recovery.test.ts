import { describe, test } from 'vitest';
import { describeVariant, type Variant } from '../integration/worker/stage.ts';
import {
  expectEarlyAckToFail,
  expectKillerToBeSetAside,
  expectLongHoldsToLast,
  expectNewTasksToWait,
  expectRevocationsToLast,
  expectToRunAgain,
} from '../operator/recovery/scenarios.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';

const variants = BROKER_KINDS.flatMap((broker): Variant[] => [
  { broker },
  { broker, celery: '5.2' },
  ...(['threads', 'gevent', 'solo'] as const).map((pool) => ({ broker, pool })),
]);

for (const early of variants) {
  const late = { ...early, acksLate: true };

  describe.concurrent(`recovery on ${describeVariant(early).replace(', early ack', '')}`, () => {
    for (const death of ['killed', 'vanished'] as const) {
      test(`${death}, Abandon`, (context) => expectEarlyAckToFail(context, early, death));
      test(`${death}, late ack`, (context) => expectToRunAgain(context, late, death));
    }
    test('vanished, Requeue', (context) => expectToRunAgain(context, early, 'vanished'));
    test('killer, late ack', (context) => expectKillerToBeSetAside(context, late, 'worker'));
    test('killer, Requeue', (context) => expectKillerToBeSetAside(context, early, 'worker'));
    test('next release', (context) => expectNewTasksToWait(context, early));
    test('revocations', (context) => expectRevocationsToLast(context, early));
  });
}

const named = (some: Variant[]) =>
  some.map((variant) => [describeVariant(variant), variant] as const);

test.concurrent.for(named(variants.filter(({ pool }) => !pool)))(
  'killer of a child: %s',
  ([, variant], context) =>
    expectKillerToBeSetAside(context, { ...variant, acksLate: true }, 'child'),
);

test.concurrent.for(named(variants.filter(({ broker }) => broker === 'redis')))(
  'long holds: %s',
  ([, variant], context) => expectLongHoldsToLast(context, variant),
);
