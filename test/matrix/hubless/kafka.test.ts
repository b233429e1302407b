import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import {
  Admin,
  AclOperations,
  AclPermissionTypes,
  Producer,
  ResourcePatternTypes,
  ResourceTypes,
} from '@platformatic/kafka';
import { afterAll, describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import {
  depthOf,
  failureOf,
  open,
  skippingClock,
  waitForDepth,
} from '../../integration/brokers/support.ts';
import { setStage, type Variant } from '../../integration/worker/stage.ts';
import { KAFKA_USERS, startKafka } from '../../support/brokers/kafka.ts';
import { optionsFor } from './stage.ts';
import {
  expectToOutlastRestart,
  makeCertificates,
  mounted,
  refusalOf,
  taskMessage,
  tlsOf,
  waitForLog,
} from './support.ts';

const QUICK = { 'session.timeout.ms': 6000, 'heartbeat.interval.ms': 500 };

let starting: ReturnType<typeof startKafka> | undefined;
afterAll(async () => (await starting)?.dispose());

/** With a topic of its own. */
async function stageOf(cell: Omit<Variant, 'broker'>, options: Record<string, unknown> = {}) {
  const kafka = await (starting ??= startKafka());
  const queue = `jobs-${randomUUID().slice(0, 8)}`;
  const more = { kafka_consumer_config: QUICK, ...options };
  const parts = new AsyncDisposableStack();
  const stage = parts.use(
    await setStage(
      { broker: 'redis', ...cell },
      optionsFor(kafka, more, { task_default_queue: queue }),
    ),
  );
  const broker = parts.use(open(kafka.url, { transportOptions: more }));
  const waitUntil = (counts: object) =>
    waitFor(
      JSON.stringify(counts),
      async () => (expect(await depthOf(broker, queue)).toMatchObject(counts), true),
      { timeoutMs: 90_000 },
    );
  return {
    ...stage,
    kafka,
    queue,
    broker,
    waitUntil,
    [Symbol.asyncDispose]: () => parts.disposeAsync(),
  };
}

describe.concurrent('what plain Celery loses or repeats', () => {
  test.for(['prefork', 'threads'] as const)(
    'a kill repeats only what was unfinished: %s',
    async (pool) => {
      await using stage = await stageOf({ pool, acksLate: true });
      const { ledger, send } = stage;
      const killed = await stage.pod();
      const long = await send('hold');
      const later = await send('sleep', { count: 3, countdown: 25 });
      const finished = await send('sleep', { count: 20 });
      await ledger.waitForEnds(finished);
      await stage.waitUntil({ ready: 0, unacked: 4 });
      await killed.dispose();

      // With no worker left, they are work again.
      await stage.waitUntil({ ready: 4, unacked: 0 });
      await ledger.release();
      await stage.pod();
      await ledger.waitForEnds([...long, ...later]);
      await stage.waitUntil({ ready: 0, unacked: 0 });
      expect(await ledger.startsOf([...long, ...later, ...finished])).toEqual([
        2,
        ...Array(23).fill(1),
      ]);
    },
  );

  test.for(['prefork', 'solo'] as const)(
    'a pool that is full for longer than max.poll.interval.ms: %s',
    async (pool) => {
      const kafka_consumer_config = { ...QUICK, 'max.poll.interval.ms': 7000 };
      await using stage = await stageOf({ pool, acksLate: true }, { kafka_consumer_config });
      const { ledger, send } = stage;
      const ids = [
        ...(await send('sleep', { count: stage.slots, args: [12] })),
        ...(await send('sleep', { count: 300 })),
      ];
      const pod = await stage.pod();
      await ledger.waitForEnds(ids, { timeoutMs: 120_000 });
      await stage.waitUntil({ ready: 0, unacked: 0 });
      await ledger.expectRanOnce(ids);
      expect(pod.worker.output().includes('out of the group')).toBe(pool === 'solo');
    },
  );

  test.for([false, true])(
    'workers come and go on four partitions, with late ack %s',
    async (acksLate) => {
      await using stage = await stageOf({ acksLate }, { num_partitions: 4 });
      const { ledger } = stage;
      const config = { prefetch: 'App' } as const;
      const first = await stage.pod({ config });
      const later = await stage.send('sleep', { count: 8, countdown: 30 });
      const flow = stage.steady('sleep', { perSecond: 12, args: [0.25] });
      const second = await stage.pod({ config });
      await second.waitForState('it to have worked', () => second.counts().finished >= 10);
      const third = await stage.pod();
      await third.waitForState('it to have worked', () => third.counts().finished >= 10);
      await Promise.all([first.remove(), second.remove()]);
      const ids = [...later, ...(await flow.stop())];
      await ledger.waitForEnds(ids, { timeoutMs: 120_000 });
      await stage.waitUntil({ ready: 0, unacked: 0, partitions: 4 });
      await ledger.expectRanOnce(ids);
    },
  );

  test('a long late-ack task runs twice if its partition moves, and no other does', async () => {
    await using stage = await stageOf({ acksLate: true }, { num_partitions: 2 });
    const { ledger, send } = stage;
    const config = { concurrency: 16 };
    await stage.pod({ config, args: ['--pool=threads'] });
    const long = await send('hold', { count: 14 });
    await ledger.waitForStarts(long);
    const second = await stage.pod({ config, args: ['--pool=threads'] });
    await second.waitForState('it to take over', () => second.counts().running > 0);
    await ledger.release();
    await stage.waitUntil({ ready: 0, unacked: 0 });
    expect(new Set(await ledger.startsOf(long))).toEqual(new Set([1, 2]));
  });

  test('a record that is no task is skipped', async () => {
    await using stage = await stageOf(
      {},
      { kafka_consumer_config: { ...QUICK, 'group.id': `shop-${randomUUID()}` } },
    );
    const ids = await stage.send('sleep');
    const other = new Producer({ clientId: 'other', bootstrapBrokers: [stage.kafka.inner] });
    const values = ['\xff', '{}', '[]'].map((text) => Buffer.from(text, 'latin1'));
    await other.send({ messages: values.map((value) => ({ topic: stage.queue, value })) });
    await other.close();
    ids.push(...(await stage.send('sleep')));
    const pod = await stage.pod();
    await stage.ledger.waitForEnds(ids);
    await stage.waitUntil({ ready: 0, unacked: 0 });
    expect(pod.worker.output().match(/is no message of Celery's/g)).toHaveLength(3);
    // This pod has been told of no group, as if only its app set one.
    expect(pod.state().problems).toContainEqual({ code: 'OptionOnlyInApp', subject: 'group.id' });
  });
});

describe.concurrent('a server of its own', () => {
  test('a worker outlasts its restart', async () => {
    await using kafka = await startKafka();
    await using stage = await setStage({ broker: 'redis', acksLate: true }, optionsFor(kafka));
    await expectToOutlastRestart(stage, kafka);
  });

  test('the offsets of a pool at zero outlast offsets.retention.minutes', async () => {
    const properties = {
      'offsets.retention.minutes': 1,
      'offsets.retention.check.interval.ms': 1000,
    };
    await using kafka = await startKafka({ properties });
    await using stage = await setStage({ broker: 'redis' }, optionsFor(kafka));
    const ids = [
      ...(await stage.send('sleep', { queue: 'watched' })),
      ...(await stage.send('sleep', { queue: 'left' })),
    ];
    const pod = await stage.pod({ config: { queues: ['watched', 'left'] } });
    await stage.ledger.waitForEnds(ids);
    await pod.remove();

    const clock = skippingClock();
    await using broker = open(kafka.url, { clock });
    await waitForDepth(broker, { partitions: 1 }, 'watched');
    clock.skip(60_000);
    await depthOf(broker, 'watched');
    await using onlooker = open(kafka.url);
    const hasExpired = async () => (await depthOf(onlooker, 'left')).ready === 1;
    await waitFor('the other to expire', hasExpired, { timeoutMs: 120_000, intervalMs: 1000 });
    const isKept = async () => (await depthOf(broker, 'watched')).ready === 0;
    await expectToHold('its offset is kept', isKept, { forMs: 5000 });
  });

  test('SCRAM over TLS with a private CA and a client certificate, under ACLs', async () => {
    using certificates = await makeCertificates();
    const { server, client, stranger } = certificates;
    writeFileSync(
      `${server.folder}/both.pem`,
      ['tls.key', 'tls.crt'].map((name) => readFileSync(`${server.folder}/${name}`)).join(''),
    );
    await using kafka = await startKafka({
      protocol: 'SASL_SSL',
      format: ['--add-scram', `SCRAM-SHA-512=[name=shop,password=${KAFKA_USERS.shop}]`],
      properties: {
        'sasl.enabled.mechanisms': 'SCRAM-SHA-512',
        'listener.name.client.scram-sha-512.sasl.jaas.config':
          'org.apache.kafka.common.security.scram.ScramLoginModule required;',
        'listener.name.client.ssl.client.auth': 'required',
        'ssl.keystore.type': 'PEM',
        'ssl.keystore.location': `${server.folder}/both.pem`,
        'ssl.truststore.type': 'PEM',
        'ssl.truststore.location': `${server.folder}/ca.crt`,
        'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
        'super.users': 'User:ANONYMOUS',
      },
    });
    const admin = new Admin({ clientId: 'admin', bootstrapBrokers: [kafka.inner] });
    const allow = (resourceType: 2 | 3, resourceName: string) => ({
      resourceType,
      resourceName,
      resourcePatternType: ResourcePatternTypes.PREFIXED,
      principal: 'User:shop',
      host: '*',
      operation: AclOperations.ALL,
      permissionType: AclPermissionTypes.ALLOW,
    });
    await admin.createAcls({
      creations: [
        allow(ResourceTypes.TOPIC, 'celery'),
        allow(ResourceTypes.GROUP, 'celery-consumer'),
      ],
    });
    await admin.createTopics({ topics: ['celery', 'celery2', 'theirs'] });
    await admin.close();

    const transportOptions = { ...kafka.transportOptions, sasl_mechanism: 'SCRAM-SHA-512' };
    await using broker = open(kafka.url, { transportOptions, tls: tlsOf(client) });
    await waitForDepth(broker, { partitions: 1 });
    const message = taskMessage();
    await (
      await broker.publisher.open({ queue: 'celery' })
    )(message, { series: 'a', position: 1 });
    await using stage = await setStage(
      { broker: 'redis' },
      optionsFor({ url: kafka.url, transportOptions }),
    );
    const pod = await stage.pod({
      env: mounted(client),
      config: { queues: ['celery', 'celery2'] },
    });
    await stage.ledger.waitForEnds([message.id]);
    await waitForLog(pod, 'Kafka gives nothing of topic celery2: GROUP_AUTHORIZATION_FAILED');

    expect(await refusalOf(broker, 'theirs', 'celery')).toContain('allow Describe on it');
    expect(await refusalOf(broker, 'celery2', 'celery')).toContain('denies the consumer group');
    expect(await refusalOf(broker, 'e:mails', 'celery')).toContain('cannot have a topic');
    const cases: [string, object, object, RegExp][] = [
      [kafka.url, {}, { ca: stranger.files.ca }, /not trusted.*ca\.crt/],
      [kafka.url, {}, { cert: undefined, key: undefined }, /tls\.crt and tls\.key/],
      [kafka.url.replace('127.0.0.1', 'localhost'), {}, {}, /another host name.*verifyHostName/],
      [kafka.url.replace(KAFKA_USERS.shop, 'hunter2'), {}, {}, /refused the user name or password/],
      [kafka.url, { sasl_mechanism: 'PLAIN' }, {}, /takes no PLAIN login/],
    ];
    for (const [url, options, changes, expected] of cases) {
      await using wrong = open(url, {
        transportOptions: { ...transportOptions, ...options },
        tls: tlsOf(client, changes),
      });
      expect((await failureOf(wrong)).message).toMatch(expected);
    }
    await using plain = open(kafka.url);
    expect((await failureOf(plain)).message).toContain('security_protocol');
  });
});
