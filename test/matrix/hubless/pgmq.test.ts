import { chmodSync } from 'node:fs';
import { Client } from 'pg';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import {
  depthOf,
  dueCount,
  failureOf,
  open,
  waitForDepth,
} from '../../integration/brokers/support.ts';
import { startProxy } from '../../integration/brokers/proxy.ts';
import { setStage } from '../../integration/worker/stage.ts';
import { freshPgmq, startPostgres } from '../../support/brokers/postgres.ts';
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

const ROUTE = { queue: 'celery' };

describe.concurrent('the operator', () => {
  test('sees the ETAs of the oldest 10,000, and estimates the rest', async () => {
    await using database = await freshPgmq();
    await using broker = open(database.url);
    await database.sql(`
      set role ${database.name};
      select pgmq.create('celery');
      insert into pgmq.q_celery (vt, message, headers)
      select now(), '{}', jsonb_build_object('eta', case n % 4
        when 0 then to_json(now() + interval '1 hour') #>> '{}' when 1 then 'soon' end)
      from generate_series(1, 20000) n;
      select pgmq.send('celery', '{}'::jsonb, 3600)`);
    const depth = await depthOf(broker);
    expect(depth).toMatchObject({ ready: 15_000, probablyDeferred: 2500, unacked: 0 });
    expect(dueCount(depth)).toBe(2501);
  });

  test('reads the other queues beside one that is locked, forbidden or too long', async () => {
    await using database = await freshPgmq();
    await using broker = open(database.url);
    await database.sql(`
      select pgmq.create('forbidden'); set role ${database.name};
      select pgmq.create('celery'), pgmq.create('locked')`);
    const session = new Client(database.url.replace('pgmq', 'postgres'));
    await session.on('error', () => {}).connect();
    await session.query('begin; lock table pgmq.q_locked');

    expect(await refusalOf(broker, 'locked', 'celery')).toContain('has locked the table');
    expect(await refusalOf(broker, 'forbidden', 'celery')).toContain('grant the user');
    expect(await refusalOf(broker, 'x'.repeat(48), 'celery')).toContain('at most 47 characters');
    await session.end();
  });

  test('says that pgmq is missing, and which database is', async () => {
    await using database = await freshPgmq({ withPgmq: false });
    await using broker = open(database.url);
    await waitForDepth(broker, {});
    expect(broker.warnings).toMatchObject([{ reason: 'PgmqNotInstalled' }]);
    await expect(broker.publisher.open(ROUTE)).rejects.toThrow('install the extension pgmq');
    await using astray = open(`${database.url}_x`);
    expect((await failureOf(astray)).message).toContain('has no such database');
  });

  test('sends a slot once, though the answer is lost and another leader tries too', async () => {
    await using database = await freshPgmq();
    using proxy = await startProxy(database.url);
    await using first = open(proxy.url);
    await using second = open(database.url);
    const [message, place] = [taskMessage(), { series: 'nightly', position: 1_800_000_000_000 }];
    const publish = await first.publisher.open(ROUTE);
    proxy.dropRepliesWith('SELECT 1');
    await expect(publish(message, place)).rejects.toMatchObject({ mayHaveArrived: true });

    const again = await second.publisher.open(ROUTE);
    expect(await second.publisher.reached('nightly')).toBe(place.position);
    await again(message, place);
    await again(taskMessage(), { ...place, position: place.position - 1 });
    await waitForDepth(second, { ready: 1 });
    await again(taskMessage(), { ...place, position: place.position + 1 });
    await waitForDepth(second, { ready: 2 });
    expect([second.publisher.exactlyOnce, second.warnings]).toEqual([true, []]);
  });

  test('still sends as a user who may create nothing, and says what that costs', async () => {
    await using database = await freshPgmq();
    const sender = `${database.name}_sender`;
    await database.sql(`
      select pgmq.create('celery');
      create user ${sender} password 'right-password';
      grant usage on schema pgmq to ${sender};
      grant select, insert on pgmq.q_celery to ${sender}`);
    await using broker = open(database.url.replace(database.name, sender));
    await (
      await broker.publisher.open(ROUTE)
    )(taskMessage(), { series: 'nightly', position: 1 });
    await waitForDepth(broker, { ready: 1 });
    expect(broker.publisher.exactlyOnce).toBe(false);
    expect(broker.warnings).toMatchObject([{ reason: 'SchedulesMayRepeat' }]);
  });
});

describe.concurrent('a worker', () => {
  test('archives a row that is no task, outlives a dropped queue, and leaves no table behind', async () => {
    await using database = await freshPgmq();
    await using stage = await setStage(
      { broker: 'redis' },
      optionsFor(database, { use_notify: true }),
    );
    await using broker = open(database.url);
    const pod = await stage.pod();
    await database.sql(`select pgmq.send('celery', '{"from": "another program"}'::jsonb)`);
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    expect(await database.sql('select message from pgmq.a_celery')).toHaveLength(1);

    await database.sql("select pgmq.drop_queue('celery')");
    await waitForLog(pod, 'has been dropped');
    await stage.ledger.waitForEnds(
      await waitFor('the queue to be back', () => stage.send('sleep')),
    );
    expect(await pod.remove()).toEqual({ code: 0, signal: null });

    const queues = () => database.sql('select queue_name from pgmq.meta');
    expect(await queues()).toHaveLength(1);
    const workers = broker.recovery.workers!;
    const killed = await stage.pod();
    await waitFor('it to register', async () =>
      (await workers.list('local')).includes(killed.state().instance),
    );
    await killed.dispose();
    expect(await queues()).toHaveLength(2);
    await workers.forget('local', await workers.list('local'));
    expect([await queues(), await workers.list('local')]).toEqual([[{ queue_name: 'celery' }], []]);
  });

  test('returns a task whose row is gone, and deletes no other that has its id', async () => {
    await using database = await freshPgmq();
    await using stage = await setStage({ broker: 'redis' }, optionsFor(database));
    const { ledger, send } = stage;
    const pod = await stage.pod({ config: { prefetch: 'App' } });
    const running = await send('hold', { count: 2 });
    const prefetched = await send('sleep', { count: 3 });
    await pod.waitForCounts({ running: 2, reserved: 3 });
    pod.worker.freeze();
    await database.sql('truncate pgmq.q_celery restart identity');
    const sameIds = await send('sleep', { count: 5 });
    await pod.requestDrain();
    pod.worker.thaw();
    await pod.waitForPhase('Draining');
    await pod.waitForCounts({ reserved: 0 });
    await ledger.release();
    await pod.remove();

    await stage.pod();
    await ledger.waitForEnds([...prefetched, ...sameIds]);
    await waitFor('no row', async () => !(await database.sql('select from pgmq.q_celery')).length);
    await ledger.expectRanOnce([...running, ...prefetched, ...sameIds]);
  });

  test('sends its events', async () => {
    await using database = await freshPgmq();
    await database.sql(`
      set role ${database.name};
      select pgmq.create('events'); select pgmq.bind_topic('kombu.topic.celeryev.#', 'events')`);
    await using stage = await setStage({ broker: 'redis' }, optionsFor(database));
    await stage.pod();
    await waitFor(
      'a heartbeat',
      async () => (await database.sql('select from pgmq.q_events')).length > 0,
    );
  });

  test.for([false, true])(
    'outlasts a restart of the server, with late ack %s',
    async (acksLate) => {
      await using server = await startPostgres();
      const database = await server.createDatabase();
      await using stage = await setStage({ broker: 'redis', acksLate }, optionsFor(database));
      await expectToOutlastRestart(stage, server);
      expect(await database.sql('select msg_id from pgmq.q_celery')).toEqual([]);
    },
  );
});

describe.concurrent('TLS', () => {
  test('with a private CA and a client certificate, for the operator and a worker', async () => {
    using certificates = await makeCertificates();
    const { server: ours, client, stranger } = certificates;
    const access = ['hostssl all all all scram-sha-256 clientcert=verify-ca'];
    await using server = await startPostgres({ access, certificates: ours.folder });
    const { url, name, transportOptions } = await server.createDatabase();
    const brokerUrl = `pgmq://admin@127.0.0.1:${server.port}/${name}`;
    await using stage = await setStage(
      { broker: 'redis' },
      optionsFor({ url: brokerUrl, transportOptions }),
    );

    // As in a mounted Secret.
    chmodSync(`${client.folder}/tls.key`, 0o644);
    const pod = await stage.pod({ brokerUrl: url, env: mounted(client) });
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    await stage.send('sleep');
    await using broker = open(url, { tls: tlsOf(client) });
    await waitForDepth(broker, { ready: 1 });

    const cases: [string, object, RegExp][] = [
      [url, { ca: stranger.files.ca }, /not trusted.*ca\.crt/],
      [url, { cert: undefined, key: undefined }, /client certificate/],
      [url.replace('127.0.0.1', 'localhost'), {}, /another host name.*verifyHostName/],
    ];
    for (const [address, changes, expected] of cases) {
      await using wrong = open(address, { tls: tlsOf(client, changes) });
      expect((await failureOf(wrong)).message).toMatch(expected);
    }
  });

  test("is used where the server asks for it, and a conn_string's sslmode holds for both", async () => {
    using certificates = await makeCertificates();
    const access = ['hostssl all all all scram-sha-256'];
    await using server = await startPostgres({ access, certificates: certificates.server.folder });
    const database = await server.createDatabase();
    await using plain = open(database.url);
    await waitForDepth(plain, {});

    const given = `${database.url.replace('pgmq', 'postgresql')}?sslmode=verify-full`;
    await using strict = open('pgmq://', { transportOptions: { conn_string: given } });
    expect((await failureOf(strict)).message).toContain('not trusted');
    const conn_string = `${given}&sslrootcert=${certificates.stranger.folder}/ca.crt`;
    await using stage = await setStage({ broker: 'redis' }, optionsFor(database, { conn_string }));
    await waitForLog(await stage.pod({ wait: false }), 'certificate verify failed');
  });

  test('is not given up where it was asked for', async () => {
    await using database = await freshPgmq();
    const conn_string = `${database.url.replace('pgmq', 'postgresql')}?sslmode=require`;
    await using broker = open('pgmq://', { transportOptions: { conn_string } });
    expect((await failureOf(broker)).message).toContain('has no TLS');
  });
});
