// Each broker has a private CA and asks for a client certificate.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { TlsSettings } from '../../../src/brokers/broker.ts';
import {
  SECRET_OPTIONS_VARIABLE,
  TLS_DIRECTORY_VARIABLE,
  TLS_HOST_NAME_VARIABLE,
} from '../../../src/protocol/pod.ts';
import { makeAuthority, redisTlsConfig, type Issued } from '../../support/authority.ts';
import { startRabbitmq, startRedis } from '../../support/brokers/index.ts';
import { freePort } from '../../support/ports.ts';
import { depthOf, failureOf, open, waitForDepth } from '../brokers/support.ts';
import { setStage } from '../worker/stage.ts';

const authorities = new DisposableStack();
let server: Issued;
let client: Issued;
let stranger: Issued;

beforeAll(async () => {
  const ours = authorities.use(await makeAuthority());
  server = await ours.issue('server');
  // RabbitMQ takes this name for the user's.
  client = await ours.issue('guest');
  stranger = await authorities.use(await makeAuthority()).issue('stranger');
});
afterAll(() => authorities.dispose());

const tls = (changes: Partial<TlsSettings> = {}) => ({
  ...client.files,
  verifyHostName: true,
  ...changes,
});

interface Setup {
  /** For the operator and the worker. */
  url: string;
  transportOptions?: Record<string, unknown>;
  verifyHostName?: boolean;
  /** The same broker without TLS, for the producer. */
  plainUrl: string;
}

/** The operator counts tasks, and a worker whose app knows nothing of TLS runs them. */
async function expectBothToConnect(setup: Setup): Promise<void> {
  const { url, transportOptions = {}, verifyHostName = true, plainUrl } = setup;
  await using stage = await setStage({ broker: 'redis' }, { brokerUrl: plainUrl });
  await using broker = open(url, { transportOptions, tls: tls({ verifyHostName }) });
  const ids = await stage.send('sleep', { count: 2 });
  await waitForDepth(broker, { ready: 2 });

  const env = {
    [SECRET_OPTIONS_VARIABLE]: JSON.stringify(transportOptions),
    [TLS_DIRECTORY_VARIABLE]: client.folder,
    [TLS_HOST_NAME_VARIABLE]: String(verifyHostName),
  };
  const config = { transportOptions: { master_name: 'one that the Secret replaces' } };
  const pod = await stage.pod({ brokerUrl: url, env, config });
  await stage.ledger.waitForEnds(ids);
  expect(await pod.remove()).toEqual({ code: 0, signal: null });
  expect(pod.state().problems.filter(({ code }) => code === 'HookFailed')).toEqual([]);
}

async function expectWrongFilesToBeNamed(url: string): Promise<void> {
  const cases: [string, Partial<TlsSettings>, RegExp][] = [
    [url, { ca: stranger.files.ca }, /not trusted.*ca\.crt/],
    [url, { cert: undefined, key: undefined }, /tls\.crt and tls\.key/],
    [url, { cert: stranger.files.cert, key: stranger.files.key }, /tls\.crt and tls\.key/],
    [url.replace('127.0.0.1', 'localhost'), {}, /another host name.*verifyHostName/],
  ];
  for (const [address, changes, words] of cases) {
    await using broker = open(address, { tls: tls(changes) });
    expect((await failureOf(broker)).message).toMatch(words);
  }
}

describe.concurrent('without spec.tls', () => {
  test('Redis is sent no password until its certificate has been checked, or that is waived', async () => {
    const port = await freePort();
    const config = [...redisTlsConfig(port, server), 'tls-auth-clients no'];
    await using redis = await startRedis({ password: 'secret', config });
    await using checking = open(`rediss://:secret@${redis.host}:${port}`);
    expect((await failureOf(checking)).message).toMatch(/not trusted.*ssl_cert_reqs=none/);
    await using waiving = open(`rediss://:secret@${redis.host}:${port}?ssl_cert_reqs=none`);
    expect(await depthOf(waiving)).toMatchObject({ ready: 0 });
  });
});

describe.concurrent('spec.tls', () => {
  test('rediss, where it replaces the TLS options of the URL', async () => {
    const port = await freePort();
    await using redis = await startRedis({ config: redisTlsConfig(port, server) });
    await expectWrongFilesToBeNamed(`rediss://127.0.0.1:${port}`);
    await expectBothToConnect({
      url: `REDISS://localhost:${port}/0?ssl_cert_reqs=required&ssl_ca_certs=/absent&heartbeat=5\n`,
      verifyHostName: false,
      plainUrl: redis.url,
    });
  });

  test('Sentinel, for the sentinels and the master', async () => {
    const [masterPort, port] = [await freePort(), await freePort()];
    await using redis = await startRedis({ config: redisTlsConfig(masterPort, server) });
    await using sentinel = await startRedis({
      sentinel: true,
      password: 'watch',
      config: [...redisTlsConfig(port, server), `sentinel monitor main 127.0.0.1 ${masterPort} 1`],
    });
    await expectBothToConnect({
      url: `sentinel://${sentinel.host}:${port}`,
      transportOptions: { master_name: 'main', sentinel_kwargs: { password: 'watch' } },
      plainUrl: redis.url,
    });
  });

  test('amqps, by password and by certificate, past a dead host of another name', async () => {
    const port = await freePort();
    await using rabbitmq = await startRabbitmq({
      plugins: ['rabbitmq_auth_mechanism_ssl'],
      config: [
        `listeners.ssl.1 = 127.0.0.1:${port}`,
        `ssl_options.cacertfile = ${server.folder}/ca.crt`,
        `ssl_options.certfile = ${server.folder}/tls.crt`,
        `ssl_options.keyfile = ${server.folder}/tls.key`,
        'ssl_options.verify = verify_peer',
        'ssl_options.fail_if_no_peer_cert = true',
        'ssl_cert_login_from = common_name',
        'auth_mechanisms.1 = PLAIN',
        'auth_mechanisms.2 = EXTERNAL',
      ],
    });
    const url = `amqps://127.0.0.1:${port}`;
    await using byPassword = open(url, { tls: tls() });
    expect(await depthOf(byPassword)).toMatchObject({ ready: 0 });
    await expectWrongFilesToBeNamed(url);
    const hosts = [`127.0.0.2:${await freePort('127.0.0.2')}`, `127.0.0.1:${port}`];
    await expectBothToConnect({
      url: hosts.map((host) => `amqps://no:login@${host}?login_method=EXTERNAL`).join(';'),
      plainUrl: rabbitmq.url,
    });
  });

  test('files that cannot work are named before anything is dialled', () => {
    const cases: [string, Partial<TlsSettings>, string][] = [
      ['redis://127.0.0.1', {}, 'must start with rediss://'],
      ['amqps://127.0.0.1;amqp://127.0.0.1', {}, 'must start with amqps://'],
      ['sqs://id:secret@127.0.0.1', {}, 'for Redis, RabbitMQ, PostgreSQL and Kafka'],
      ['rediss://127.0.0.1', { key: undefined }, 'both tls.crt and tls.key'],
      [
        'rediss://127.0.0.1',
        { ca: undefined, cert: undefined, key: undefined },
        'must have ca.crt',
      ],
      ['rediss://127.0.0.1', { ca: 'text' }, 'ca.crt must be a certificate'],
      ['rediss://127.0.0.1', { cert: client.files.key }, 'tls.crt must be a certificate'],
      ['rediss://127.0.0.1', { key: 'text' }, 'tls.key must be a private key'],
      ['rediss://127.0.0.1', { key: stranger.files.key }, 'not the key of tls.crt'],
    ];
    for (const [url, changes, words] of cases) {
      expect(() => open(url, { tls: tls(changes) })).toThrow(words);
    }
  });
});
