// The probe's prefetch changes neither the order of a backlog nor how its messages look.
import { describe } from 'vitest';
import { IN_FULL, sample } from '../../support/tiers.ts';
import {
  backlog,
  backlogWithSecondWorker,
  NO_BACKLOG,
  rankedBacklog,
  urgentArrival,
} from './scenarios.ts';
import type { Setting } from './side.ts';
import { compareSides, type Scenario } from './suite.ts';

const REDIS: Setting = { broker: 'redis' };
const CLASSIC: Setting = { broker: 'rabbitmq' };
const QUORUM: Setting = { broker: 'rabbitmq', quorum: true };

/** `npm test` has only the first of the settings. */
function on(settings: Setting[], scenario: (setting: Setting) => Scenario) {
  // The settings of one scenario run side by side, and in the short sample the scenarios too.
  describe('with and without the probe', { concurrent: !IN_FULL }, () => {
    for (const setting of sample(settings)) compareSides(scenario(setting), setting);
  });
}

on([QUORUM, REDIS, CLASSIC], () => backlog(1));
on([REDIS, CLASSIC, QUORUM], () => backlog(2));
on([CLASSIC, REDIS, QUORUM], () => backlogWithSecondWorker(2));

if (IN_FULL) {
  on([REDIS, CLASSIC, QUORUM], () => backlogWithSecondWorker(1));
  on([REDIS, CLASSIC, QUORUM], () => NO_BACKLOG);
  // A quorum queue has no priorities before RabbitMQ 4.
  on([REDIS, CLASSIC], rankedBacklog);
  on([REDIS, CLASSIC], urgentArrival);
}
