import { describe, test } from 'vitest';
import { CELERY_VERSIONS } from '../../rig/python.ts';
import { expectWorkerRunsMessages } from '../integration/schedules/message-scenario.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';

describe.each(BROKER_KINDS)('on %s', (kind) => {
  test.each(CELERY_VERSIONS)('Celery %s runs a message with every field', (version) =>
    expectWorkerRunsMessages(kind, version),
  );
});
