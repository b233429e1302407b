// A slice of test/matrix in which every Celery, pool type, broker and ack mode appears.
import { describe, test } from 'vitest';
import { sample } from '../../support/tiers.ts';
import {
  expectDeadlineToCut,
  expectDrainToLoseNothing,
  expectOutcomesToBeCounted,
  expectPrefetchToAdapt,
  expectWarningBeforeDeadline,
} from './scenarios.ts';
import { describeVariant, type Variant } from './stage.ts';

const named = (...variants: Variant[]) => variants.map((v) => [describeVariant(v), v] as const);

describe.concurrent('on a real worker', () => {
  test.for(
    sample(
      named(
        { broker: 'redis' },
        { broker: 'rabbitmq', acksLate: true },
        { broker: 'redis', celery: '5.2', acksLate: true },
        { broker: 'rabbitmq', celery: '5.4', autoscale: true },
        { broker: 'redis', celery: '5.5', pool: 'threads' },
        { broker: 'rabbitmq', pool: 'gevent', acksLate: true },
        { broker: 'redis', pool: 'eventlet' },
        { broker: 'redis', newest: true, acksLate: true },
        { broker: 'rabbitmq', newest: true },
        { broker: 'rabbitmq', newest: true, celery: '5.5', acksLate: true },
        { broker: 'rabbitmq', celery: '5.3', pool: 'solo' },
      ),
      2,
    ),
  )('a drain hands back what waits and finishes the rest: %s', ([, variant]) =>
    expectDrainToLoseNothing(variant),
  );

  test.for(
    sample(
      named(
        { broker: 'redis' },
        { broker: 'rabbitmq', celery: '5.2' },
        { broker: 'rabbitmq', pool: 'threads' },
      ),
    ),
  )('Requeue runs a cut task again: %s', ([, variant]) => expectDeadlineToCut(variant, 'Requeue'));

  test.for(
    sample(
      named(
        { broker: 'rabbitmq' },
        { broker: 'redis', celery: '5.6', acksLate: true },
        { broker: 'rabbitmq', acksLate: true, newest: true },
        { broker: 'redis', pool: 'solo' },
      ),
    ),
  )('Abandon gives up early-ack tasks only: %s', ([, variant]) =>
    expectDeadlineToCut(variant, 'Abandon'),
  );

  test.for(
    sample(
      named(
        { broker: 'redis' },
        { broker: 'rabbitmq' },
        { broker: 'rabbitmq', celery: '5.2', pool: 'threads', acksLate: true },
        { broker: 'redis', pool: 'gevent' },
      ),
      2,
    ),
  )('prefetch follows the length of tasks: %s', ([, variant]) => expectPrefetchToAdapt(variant));

  test.for(sample(named({ broker: 'rabbitmq' }, { broker: 'redis', celery: '5.2' })))(
    'outcomes are counted by task and queue: %s',
    ([, variant]) => expectOutcomesToBeCounted(variant),
  );

  test.for(
    sample(
      named(
        { broker: 'redis' },
        { broker: 'redis', pool: 'gevent' },
        { broker: 'redis', pool: 'threads' },
      ),
    ),
  )('warnBefore interrupts tasks, or is reported as unsupported: %s', ([, variant]) =>
    expectWarningBeforeDeadline(variant),
  );
});
