import { expect, test } from 'vitest';
import { freshPgmq } from '../../support/brokers/postgres.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

const POOL = 'CeleryWorkerPool';

test("a broker's warning shows while it holds, and a queue that cannot be read is its pool's condition", async (context) => {
  await using database = await freshPgmq({ withPgmq: false });
  const { namespace } = await namespaceWithOperator(context);
  await namespace.apply(brokerManifest({ url: database.url }));
  await namespace.apply(poolManifest({ replicas: 1 }));
  await namespace.waitForCondition('CeleryBroker', 'default', {
    type: 'Warning',
    reason: 'PgmqNotInstalled',
  });
  await namespace.waitForCondition('CeleryBroker', 'default');

  // A table that the operator may not read.
  await database.sql('create schema pgmq; create table pgmq.q_celery ()');
  await namespace.waitForObject(
    'CeleryBroker',
    'default',
    ({ status }) => status.conditions.length === 1,
  );
  const refused = { status: 'False', reason: 'BrokerRefused' };
  const { message } = await namespace.waitForCondition(POOL, 'shop', refused);
  expect(message).toContain('cannot read pgmq.q_celery');
});
