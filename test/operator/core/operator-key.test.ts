import { expect, test } from 'vitest';
import { dummyKey, USER_ACCOUNT } from '../../support/brokers/pubsub.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { freePort } from '../../support/ports.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

test("the operator's cloud key reaches no pod, wherever it is written", async (context) => {
  const { namespace } = await namespaceWithOperator(context);
  const ours = {
    operator_endpoint: `http://127.0.0.1:${await freePort()}`,
    operator_key: { ...dummyKey(USER_ACCOUNT).file, private_key_id: 'planted' },
  };
  const stringData = {
    alone: JSON.stringify(ours),
    mixed: JSON.stringify({ ...ours, queue_name_prefix: 'shop-' }),
  };
  await namespace.apply({ kind: 'Secret', metadata: { name: 'planted' }, stringData });
  const from = (key: string) => ({
    transportOptionsFrom: { secretKeyRef: { name: 'planted', key } },
  });
  const brokers = {
    inline: { transportOptions: ours },
    alone: from('alone'),
    mixed: from('mixed'),
  };
  for (const [broker, options] of Object.entries(brokers)) {
    await namespace.apply(poolManifest({ broker, replicas: 1 }, broker));
    await namespace.apply(brokerManifest({ url: 'gcpubsub://projects/shop', ...options }, broker));
  }

  const refusal = await namespace.waitForCondition('CeleryWorkerPool', 'mixed', {
    reason: 'BrokerSecretInvalid',
  });
  expect(refusal.message).toContain('move the others to spec.transportOptions');
  for (const pool of ['inline', 'alone']) await namespace.waitForObject('Deployment', pool);
  const deployments = await namespace.list('Deployment');
  expect(deployments.map(({ metadata }) => metadata.generation)).toEqual([1, 1]);
  expect(JSON.stringify(deployments)).not.toContain('planted');
});
