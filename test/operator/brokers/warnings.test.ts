import { test } from 'vitest';
import { freshPgmq } from '../../support/brokers/postgres.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { startFakePod } from '../fake-pod.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

const POOL = 'CeleryWorkerPool';

test("a broker's caveat is a warning while it holds, and a fixed pool of an earlier probe stays Ready", async (context) => {
  await using database = await freshPgmq({ withPgmq: false });
  const { namespace } = await namespaceWithOperator(context);
  await namespace.apply(brokerManifest({ url: database.url }));
  await namespace.apply(poolManifest({ replicas: 1 }));
  const setup = { paused: [], transport: 'other' };
  await startFakePod(context, namespace, {
    worker: { celeryVersion: '5.7.0', pool: 'prefork', slots: 4, queues: ['celery'], setup },
  });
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
  await namespace.waitForObject(POOL, 'shop', ({ status }) => {
    const [ready, warning] = ['Ready', 'Warning'].map((name) =>
      status?.conditions.find(({ type }: any) => type === name),
    );
    return (
      ready?.status === 'True' &&
      warning?.message.includes('cannot read pgmq.q_celery') &&
      !warning.message.includes('another kind')
    );
  });
});
