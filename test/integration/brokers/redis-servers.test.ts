// Redis as people have it: old, clustered, or with a login that only Python can do.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { freePort } from '../../support/ports.ts';
import { send } from '../schedules/support.ts';
import { setStage } from '../worker/stage.ts';
import { startProxy } from './proxy.ts';
import { redisWithClient } from './redis-support.ts';
import { depthOf, dueCount, edited, failureOf, open, waitForDepth } from './support.ts';

test.concurrent.for([
  ['6', true],
  ['7', false],
] as const)('after a failover on Redis %s, schedules connect anew', async ([, oldest]) => {
  await using redis = await redisWithClient({ oldest });
  using proxy = await startProxy(redis.url);
  await using broker = open(proxy.url);
  await send(broker, {});
  await redis.client.replicaof('127.0.0.1', await freePort());
  await expect(send(broker, {})).rejects.toThrow('point the URL at the master');
  // The address leads to the new master only for a new connection.
  await waitFor('the connection to be dropped', () => proxy.connections() === 0);
  await redis.client.replicaof('NO', 'ONE');
  await send(broker, {});
  await waitForDepth(broker, { ready: 2 });
});

test.concurrent('a credential_provider is named as the cause, and a login beside it works', async () => {
  await using redis = await redisWithClient({ password: 'for-the-operator' });
  const provided = (url: string) => `${url}?credential_provider=shop.auth.Provider`;
  await using without = open(provided(edited(redis.url, { password: '' })));
  expect(await failureOf(without)).toMatchObject({
    reason: 'AuthenticationFailed',
    message: expect.stringContaining("cannot run the URL's credential_provider"),
  });
  await using withLogin = open(provided(redis.url));
  await waitForDepth(withLogin, {});
});

describe.concurrent('Redis Cluster', () => {
  const transportOptions = { global_keyprefix: '{celery}:' };

  async function startNode() {
    const bus = await freePort();
    const node = await redisWithClient({ config: ['cluster-enabled yes', `cluster-port ${bus}`] });
    return { ...node, bus };
  }
  type Node = Awaited<ReturnType<typeof startNode>>;
  const waitForCluster = ({ client }: Node) =>
    waitFor('the cluster', async () => (await client.cluster('INFO')).includes('state:ok'));

  test('works within one slot: depth, ETAs, schedules, a drain and recovery', async () => {
    await using node = await startNode();
    await node.client.cluster('ADDSLOTSRANGE', 0, 16_383);
    await waitForCluster(node);
    const settings = { broker_transport_options: transportOptions };
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: node.url, settings });
    await using broker = open(node.url, { transportOptions });
    await stage.send('sleep', { countdown: 3600 });
    await waitFor('its ETA to be seen', async () => dueCount(await depthOf(broker)) === 1);
    const ids = [await send(broker, {}), ...(await stage.send('sleep', { count: 5 }))];
    const pod = await stage.pod({ config: { transportOptions } });
    await stage.ledger.waitForEnds(ids);
    await pod.remove();
    await stage.ledger.expectRanOnce(ids);
    expect(pod.state()).toMatchObject({ drain: { handedBack: 1 }, problems: [] });

    const doomed = await stage.pod({ config: { transportOptions } });
    await stage.ledger.waitForStarts(await stage.send('hold'));
    const hasCopy = async () => (await node.client.keys('*:running:*')).length === 1;
    await waitFor('its copy', hasCopy);
    await doomed.worker.kill();
    expect(await broker.recovery.workers!.settle('local', doomed.state().instance)).toEqual({
      returned: 1,
      needsClaim: true,
    });
  });

  test('says what is missing: the prefix, or the node that has its slot', async () => {
    await using owner = await startNode();
    await using other = await startNode();
    await owner.client.cluster('ADDSLOTSRANGE', 0, 16_383);
    await owner.client.call('CLUSTER', 'MEET', other.host, other.port, other.bus);
    await Promise.all([waitForCluster(owner), waitForCluster(other)]);

    await using unprefixed = open(owner.url);
    expect((await failureOf(unprefixed)).message).toContain('global_keyprefix such as "{celery}:"');
    await using elsewhere = open(other.url, { transportOptions });
    expect((await failureOf(elsewhere)).message).toMatch(
      new RegExp(`:${owner.port}.*point the URL at the node that has that slot`),
    );
  });
});
