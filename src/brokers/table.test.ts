import { globSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock as clock } from '../time/clock.ts';
import { openBroker } from './open.ts';
import { BROKER_TYPES, brokersWith } from './table.ts';

const schemes = BROKER_TYPES.flatMap((type) => type.schemes.map((scheme) => ({ scheme, type })));

test('each folder with a client has a row, and no two rows claim a scheme or a trigger', () => {
  const folders = globSync('*/client.ts', { cwd: import.meta.dirname }).map(dirname);
  expect(BROKER_TYPES.map(({ transport }) => transport).toSorted()).toEqual(folders.toSorted());

  const triggers = BROKER_TYPES.flatMap(({ kedaTriggers }) => kedaTriggers.map(({ type }) => type));
  for (const names of [schemes.map(({ scheme }) => scheme), triggers]) {
    expect([...new Set(names)]).toEqual(names);
  }
});

test.each(schemes)('$scheme:// opens a broker that agrees with its row', ({ scheme, type }) => {
  const url = `${scheme}://${scheme === 'gcpubsub' ? 'projects/shop' : 'id:secret@127.0.0.1'}`;
  const cloudIdentity = { direct: true, roles: [] };
  const broker = openBroker({
    url,
    transportOptions: { master_name: 'main' },
    cloudIdentity,
    clock,
  });
  const { transport, abilities, server } = type;
  const { exactlyOnce, seesMessages } = abilities;
  expect(broker).toMatchObject({ transport, abilities, publisher: { exactlyOnce, seesMessages } });
  expect(abilities).toMatchObject({
    pollIntervalMs: broker.pollIntervalMs(1),
    declaresQueues: broker.topology !== undefined,
    recordsWorkers: broker.recovery.workers !== undefined,
    keepsRevocations: broker.recovery.revocations !== undefined,
  });

  const port = Number(/^[^/]*:(\d+)/.exec(broker.address)?.[1]);
  expect(server?.defaultPorts ?? [port]).toContain(port);
});

test('messages name the brokers that have an ability', () => {
  expect(brokersWith()).toBe('Redis, RabbitMQ, SQS, PostgreSQL, Kafka, Pub/Sub and ZooKeeper');
  expect(brokersWith(({ tls }) => tls)).toBe('Redis, RabbitMQ, PostgreSQL and Kafka');
  expect(brokersWith(({ queueArguments }) => queueArguments)).toBe('RabbitMQ');
});
