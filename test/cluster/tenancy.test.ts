// The operator can reach every tenant's broker. No tenant may use that.
import { expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../rig/wait.ts';
import { brokerManifest, queueManifest } from '../operator/manifests.ts';
import { fateOf } from '../operator/queues/support.ts';
import { startRedisIn } from '../support/cluster/redis.ts';
import { clearAway } from '../support/cluster/scenario.ts';
import type { Namespace } from '../support/kube/namespace.ts';
import { freshNamespace } from '../support/operator.ts';

async function tenant({ onTestFinished }: TestContext): Promise<Namespace> {
  const namespace = await freshNamespace();
  onTestFinished(() => clearAway(namespace));
  return namespace;
}

const sendEverySecond = (namespace: Namespace, broker: string, queue: string) =>
  namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: broker },
    spec: { broker, every: '1s', task: { name: 'echo', queue } },
  });

test("another namespace only reads a tenant's Redis, however it spells the address", async (context) => {
  const [owner, other] = await Promise.all([tenant(context), tenant(context)]);
  const [redis, theirs] = await Promise.all(
    [owner, other].map((each) => startRedisIn(each, context)),
  );
  const { client, podIP } = redis!;
  await client.lpush('celery', '{}', '{}', '{}');
  // This one is the oldest of all, and is pointed at the owner's server only later.
  await other.apply(brokerManifest({ url: 'redis://redis' }, 'moved'));
  await other.apply(brokerManifest({ url: 'redis://redis' }, 'own'));
  await other.waitForCondition('CeleryBroker', 'moved');
  await owner.apply(brokerManifest({ url: 'redis://redis' }));
  await sendEverySecond(owner, 'default', 'owners');
  await waitFor("the owner's task", () => client.llen('owners'), { timeoutMs: 60_000 });

  const externalName = `redis.${owner.name}.svc.cluster.local`;
  await other.apply({
    kind: 'Service',
    metadata: { name: 'alias' },
    spec: { type: 'ExternalName', externalName },
  });
  const spellings = {
    name: `redis://redis.${owner.name}`,
    service: `redis://${(await owner.get('Service', 'redis')).spec.clusterIP}`,
    pod: `redis://default:anything@${podIP}`,
    moved: 'redis://alias',
  };
  const brokers = Object.keys(spellings);
  for (const [broker, url] of Object.entries(spellings)) {
    await other.apply(brokerManifest({ url }, broker));
    await sendEverySecond(other, broker, 'planted');
  }
  await sendEverySecond(other, 'own', 'celery');
  for (const broker of brokers) {
    const refusal = await other.waitForCondition('CelerySchedule', broker, {
      reason: 'BrokerRefused',
    });
    expect(refusal.message).toContain(`belongs to namespace ${owner.name}`);
    await other.waitForCondition('CeleryBroker', broker, { type: 'Warning', reason: 'NotShared' });

    await other.apply(queueManifest(broker, { broker, name: 'celery', deletionPolicy: 'Delete' }));
    await other.waitForObject('CeleryQueue', broker, ({ status }) => status?.ready === 3);
    await other.delete('CeleryQueue', broker);
    await other.waitForCondition('CeleryQueue', broker, { reason: 'Deleting' });
  }
  for (const broker of brokers) expect(await fateOf(other, broker)).toMatch(/^QueueKept/);
  expect([await client.llen('celery'), await client.llen('planted')]).toEqual([3, 0]);
  // The same short name is another server in each namespace.
  expect(await theirs!.client.llen('celery')).toBeGreaterThan(0);
  await owner.waitForCondition('CelerySchedule', 'default');

  await owner.patch('CeleryBroker', 'default', { spec: { sharedWith: [other.name] } });
  for (const broker of brokers) await other.waitForCondition('CelerySchedule', broker);
  expect(await client.llen('planted')).toBeGreaterThan(0);
});
