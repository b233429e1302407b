// The differential suite on the other releases of Celery, pool types and servers.
import { describe } from 'vitest';
import { CELERY_VERSIONS, NEWEST_CELERY } from '../../rig/python.ts';
import { backlog, FEATURES } from '../integration/differential/scenarios.ts';
import type { Setting } from '../integration/differential/side.ts';
import { compareSides } from '../integration/differential/suite.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';

const OLDER_CELERY = CELERY_VERSIONS.filter((celery) => celery !== NEWEST_CELERY);

const SETTINGS: Setting[] = [
  // The brokers take turns, as both for each release would double the time. Celery 5.2 cannot
  // have Redis: a plain worker with a ConsumerStep crashes there as it stops.
  ...OLDER_CELERY.map((celery, i) => ({ celery, broker: BROKER_KINDS[(i + 1) % 2]! })),
  { broker: 'rabbitmq', pool: 'threads' },
  { broker: 'redis', pool: 'gevent' },
  { broker: 'rabbitmq', pool: 'eventlet' },
  { broker: 'redis', pool: 'solo' },
  { broker: 'redis', newest: true, acksLate: true },
  { broker: 'rabbitmq', newest: true, quorum: true },
];

// One setting at a time, or ten workers would start at once.
for (const setting of SETTINGS) {
  describe('with and without the probe', () => {
    compareSides(FEATURES, setting);
    compareSides(backlog(1), setting);
  });
}
