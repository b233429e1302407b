// An app sees the same of Celery's features with the probe as without. test/matrix has more cells.
import { sample } from '../../support/tiers.ts';
import { FEATURES } from './scenarios.ts';
import type { Setting } from './side.ts';
import { compareSides } from './suite.ts';

const SETTINGS: Setting[] = [
  { broker: 'redis' },
  { broker: 'rabbitmq' },
  { broker: 'rabbitmq', quorum: true, acksLate: true },
];

for (const setting of sample(SETTINGS, 2)) compareSides(FEATURES, setting);
