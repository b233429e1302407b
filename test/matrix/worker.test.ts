import { describe, test } from 'vitest';
import { CELERY_VERSIONS, NEWEST_CELERY } from '../../rig/python.ts';
import {
  expectEveryCopyToRun,
  expectPrefetchedToOutlastDataLoss,
  expectPrefetchedToOutlastEmptyRestart,
} from '../integration/worker/redis-scenarios.ts';
import {
  expectDeadlineToCut,
  expectDrainToLoseNothing,
  expectDrainToSurviveBrokerLoss,
  expectOutcomesToBeCounted,
  expectPrefetchToAdapt,
  expectToOutliveAnOutage,
  expectWarningBeforeDeadline,
} from '../integration/worker/scenarios.ts';
import {
  expectGrownPodToDrain,
  expectNoKillForMemory,
  expectSlotsToComeAndGo,
} from '../integration/worker/slot-scenarios.ts';
import { describeVariant, type Variant } from '../integration/worker/stage.ts';
import {
  expectChildrenToShare,
  expectMingleToTellOfRevocations,
} from '../integration/worker/start-scenarios.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';

const OLD_AND_NEW = ['5.2', NEWEST_CELERY] as const;

const variants = BROKER_KINDS.flatMap((broker): Variant[] => [
  ...CELERY_VERSIONS.map((celery) => ({ broker, celery })),
  ...OLD_AND_NEW.flatMap((celery) => [
    { broker, celery, autoscale: true },
    ...(['threads', 'gevent', 'eventlet', 'solo'] as const).map((pool) => ({
      broker,
      celery,
      pool,
    })),
  ]),
]);

for (const early of variants) {
  const late = { ...early, acksLate: true };

  describe.concurrent(`on ${describeVariant(early).replace(', early ack', '')}`, () => {
    test('drain, early ack', () => expectDrainToLoseNothing(early));
    test('drain, late ack', () => expectDrainToLoseNothing(late));
    test('deadline, Requeue', () => expectDeadlineToCut(early, 'Requeue'));
    test('deadline, Abandon', () => expectDeadlineToCut(early, 'Abandon'));
    test('deadline, late ack', () => expectDeadlineToCut(late, 'Abandon'));
    test('warnBefore', () => expectWarningBeforeDeadline(early));
    test('adaptive prefetch', () => expectPrefetchToAdapt(early));
    test('outcomes', () => expectOutcomesToBeCounted(early));
    test('mingle', () => expectMingleToTellOfRevocations(early));
    // A solo worker acknowledges only after the task, so a lost connection repeats it.
    if (early.pool === 'solo') return;
    test('broker lost in a drain', () => expectDrainToSurviveBrokerLoss(early));
    test('outage', () => expectToOutliveAnOutage(early));
    test('slots come and go', () => expectSlotsToComeAndGo(late));
    test('slots fit the memory', () => expectNoKillForMemory(early));
    test('slots and a drain', () => expectGrownPodToDrain(early));
    if (early.broker !== 'redis' || early.autoscale) return;
    test('fan-out', () => expectEveryCopyToRun(early, [['audit', 'search']]));
    test('Redis comes back empty', () => expectPrefetchedToOutlastEmptyRestart(late));
    // A plain green worker takes nothing beyond its slots, so there is nothing to compare with.
    if (early.pool === 'gevent' || early.pool === 'eventlet') return;
    test('Redis loses its data', () => expectPrefetchedToOutlastDataLoss(early));
  });
}

test.concurrent.for(CELERY_VERSIONS)('Celery %s shares the app with every child', (celery) =>
  expectChildrenToShare({ broker: 'redis', celery }),
);
