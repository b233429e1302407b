import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { freePort } from '../../support/ports.ts';
import { startProducer } from '../../support/producer.ts';
import { makeCertificate } from './certificate.ts';
import { envelope, redisWithClient } from './redis-support.ts';
import { depthOf, edited, failureOf, open, waitForDepth } from './support.ts';

async function expectFailure(url: string, reason: string, words: string, transportOptions = {}) {
  await using broker = open(url, { transportOptions });
  expect(await failureOf(broker)).toMatchObject({
    reason,
    message: expect.stringContaining(words),
  });
}

describe.concurrent('connecting to Redis', () => {
  test('a URL as it was pasted means the same to Celery and to us', async () => {
    await using redis = await startRedis({ config: ['user shop on >p@ss:w/rd#%+é ~* &* +@all'] });
    const url = `REDIS://shop:p@ss:w%2Frd%23%+é@LocalHost:${redis.port}/3\n`;
    await using producer = await startProducer({ brokerUrl: url });
    await producer.send('noop', { count: 2 });

    await using broker = open(url, { namespace: 'shop' });
    await using otherDatabase = open(redis.url);
    await waitForDepth(broker, { ready: 2 });
    await waitForDepth(otherDatabase, {});
  });

  test('an IPv6 address', async () => {
    await using redis = await redisWithClient();
    await redis.client.lpush('celery', envelope());
    // The mapped form needs no IPv6 address on the loopback interface.
    await using broker = open(`redis://[::ffff:127.0.0.1]:${redis.port}`);
    await waitForDepth(broker, { ready: 1 });
  });

  test('each refusal is named', async () => {
    await using locked = await startRedis({ password: 'secret' });
    await using unlocked = await startRedis();
    await using noAuth = await startRedis({ config: ['rename-command AUTH ""'] });
    const refused = 'AuthenticationFailed';
    await expectFailure(edited(locked.url, { password: '' }), refused, 'requires a password');
    await expectFailure(edited(unlocked.url, { password: 'secret' }), refused, 'has no password');
    await expectFailure(edited(unlocked.url, { pathname: '/99' }), 'Refused', 'database number');

    await using echoing = open(edited(noAuth.url, { password: 'hunter2'.repeat(40) }));
    expect((await failureOf(echoing)).message).toMatch(/unknown command 'auth'"$/);
  });

  test('rediss verifies unless the URL says not to, and opens no file of the URL', async () => {
    using certificate = await makeCertificate();
    const port = await freePort();
    await using redis = await startRedis({
      config: [
        `tls-port ${port}`,
        `tls-cert-file ${certificate.certFile}`,
        `tls-key-file ${certificate.keyFile}`,
        'tls-auth-clients no',
      ],
    });
    const byName = `rediss://localhost:${port}/0`;
    const byAddress = `rediss://127.0.0.1:${port}/0?ssl_cert_reqs=CERT_REQUIRED`;
    const verified = `${byName}?ssl_cert_reqs=required&ssl_ca_certs=${certificate.certFile}`;
    await using producer = await startProducer({ brokerUrl: verified });
    await producer.send('noop');
    const expectReadable = async (url: string) => {
      await using broker = open(url);
      expect(await depthOf(broker)).toMatchObject({ ready: 1 });
    };

    await expectFailure(byName, 'Unreachable', 'ssl_cert_reqs=none');
    await expectReadable(`${byName}?ssl_cert_reqs=none&ssl_keyfile=/absent`);
    await expectFailure(verified, 'Unreachable', 'spec.tls');
    await expectFailure(`redis://localhost:${port}`, 'Unreachable', 'expects TLS');
    await expectFailure(redis.url.replace('redis', 'rediss'), 'Unreachable', 'expects TLS');
    certificate.trust();
    await expectReadable(byName);
    await expectReadable(verified);
    await expectFailure(byAddress, 'Unreachable', 'for another host name');
    await expectReadable(`${byAddress}&ssl_check_hostname=false`);
  });

  test('Sentinel is followed through a failover, and its absence is survived', async () => {
    const config = ['masterauth data', 'repl-diskless-sync-delay 0'];
    await using first = await redisWithClient({ password: 'data', config });
    await using second = await redisWithClient({
      password: 'data',
      config: [...config, `replicaof ${first.host} ${first.port}`],
    });
    await waitFor('the replica', async () =>
      (await second.client.info()).includes('link_status:up'),
    );
    await using sentinel = await redisWithClient({
      sentinel: true,
      password: 'watch',
      config: [
        `sentinel monitor main ${first.host} ${first.port} 1`,
        'sentinel auth-pass main data',
      ],
    });
    const url = `sentinel://:data@127.0.0.1:${await freePort()}/2;sentinel://127.0.0.1:${sentinel.port}`;
    const transportOptions = { master_name: 'main', sentinel_kwargs: { password: 'watch' } };
    const app = { brokerUrl: url, settings: { broker_transport_options: transportOptions } };
    await using producer = await startProducer(app);
    await using broker = open(url, { transportOptions });
    await producer.send('noop', { count: 2 });
    await waitForDepth(broker, { ready: 2 });

    await expectFailure(url, 'AuthenticationFailed', 'sentinel_kwargs', { master_name: 'main' });
    await expectFailure(url, 'Refused', 'master_name', { ...transportOptions, master_name: 'x' });
    const quorum = { ...transportOptions, min_other_sentinels: 2 };
    await expectFailure(url, 'Unreachable', 'min_other_sentinels', quorum);

    // The old master stays up, and cannot be made a replica: only the sentinel knows better.
    await first.client.call('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof', '-client|kill');
    await second.client.select(2);
    await waitFor('the tasks to be copied', async () => (await second.client.llen('celery')) === 2);
    await waitFor('a failover', () => sentinel.client.call('SENTINEL', 'FAILOVER', 'main'));
    await waitFor('the promotion', () => second.client.lpush('celery', envelope()));
    await waitForDepth(broker, { ready: 3 });

    await sentinel.kill();
    await second.client.lpush('celery', envelope());
    expect(await depthOf(broker)).toMatchObject({ ready: 4 });
  });
});
