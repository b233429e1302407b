import { describe, test } from 'vitest';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { expectWorkerRunsMessages } from './message-scenario.ts';

describe.concurrent.each(BROKER_KINDS)('on %s', (kind) => {
  test.each(['5.2', '5.7'] as const)('Celery %s runs a message with every field', (version) =>
    expectWorkerRunsMessages(kind, version),
  );
});
