import { afterAll } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import type { QueueDepth } from '../../../src/protocol/queue-depth.ts';
import { hublessEnvironment, type TestBroker } from '../../support/brokers/hubless.ts';
import { freshBroker, startRedis } from '../../support/brokers/index.ts';
import { startKafka } from '../../support/brokers/kafka.ts';
import { freshPgmq } from '../../support/brokers/postgres.ts';
import { dummyKey, freshPubSub, USER_ACCOUNT } from '../../support/brokers/pubsub.ts';
import { startSqs } from '../../support/brokers/sqs.ts';
import { freshZooKeeper } from '../../support/brokers/zookeeper.ts';
import { sample } from '../../support/tiers.ts';
import { edited, open } from './support.ts';

type Ability = 'ClientName' | 'EtaCounts' | 'Failover' | 'Login' | 'Whereabouts';

type Server = Pick<TestBroker, 'url'> & Partial<TestBroker> & AsyncDisposable & { python?: string };

interface Row {
  transport: string;
  title?: string;
  /** Gives a broker that asks for a password. Each test has queues of its own in it. */
  start: () => Promise<Server>;
  /** The oddest name that a queue may have. */
  oddName?: string;
  /** Over HTTP each request logs in, and a refusal leaves the connection open. */
  overHttp?: boolean;
  /** The most that it makes to read many queues. One unless set. */
  connections?: number;
  inEachDepth?: Partial<QueueDepth>;
  lacks?: Ability[];
}

const withClient = (start: () => Promise<TestBroker>) => async () =>
  Object.assign(await start(), { python: await hublessEnvironment() });

let kafka: ReturnType<typeof startKafka> | undefined;
afterAll(async () => (await kafka)?.dispose());

/** It takes too long to start for each test to have its own. */
async function sharedKafka(): Promise<TestBroker> {
  const { url, transportOptions } = await (kafka ??= startKafka({ protocol: 'SASL_PLAINTEXT' }));
  // A JVM that has just started is slow to take its first login.
  await using broker = open(url, { transportOptions });
  await waitFor('Kafka to answer', () => broker.readDepths(['celery']), { timeoutMs: 60_000 });
  return { url, transportOptions, [Symbol.asyncDispose]: async () => {} };
}

const ROWS: Row[] = [
  { transport: 'redis', start: () => startRedis({ password: 'right-password' }) },
  { transport: 'rabbitmq', start: () => freshBroker('rabbitmq') },
  {
    transport: 'redis',
    title: 'Valkey',
    start: () => startRedis({ password: 'right-password', newest: true }),
  },
  {
    transport: 'rabbitmq',
    title: 'RabbitMQ 4',
    start: () => freshBroker('rabbitmq', true),
    lacks: ['EtaCounts'],
  },
  {
    transport: 'sqs',
    start: startSqs,
    oddName: 'e:mails.high',
    overHttp: true,
    lacks: ['EtaCounts', 'Failover', 'Whereabouts'],
  },
  { transport: 'pgmq', start: withClient(freshPgmq), oddName: 'Émails.high "now"' },
  {
    transport: 'kafka',
    start: withClient(sharedKafka),
    oddName: 'e@mails.high',
    inEachDepth: { partitions: 1 },
    lacks: ['EtaCounts'],
  },
  {
    transport: 'pubsub',
    start: withClient(freshPubSub),
    oddName: 'e~mails.high',
    overHttp: true,
    connections: 16,
    lacks: ['EtaCounts', 'Failover', 'Whereabouts'],
  },
  {
    transport: 'zookeeper',
    start: withClient(freshZooKeeper),
    lacks: ['ClientName', 'EtaCounts', 'Login'],
  },
];

/** In `npm test`, the other brokers each have a pool that wakes from zero, or tests of their own. */
export const BROKERS = sample(ROWS, 2);

export function having(ability: Ability): Row[] {
  return BROKERS.filter(({ lacks }) => !lacks?.includes(ability));
}

export function appOf({ url, python, transportOptions }: Server) {
  return { brokerUrl: url, python, settings: { broker_transport_options: transportOptions } };
}

/** A URL with the host and port that the operator dials. Pub/Sub's own has neither. */
export function serverOf({ url, transportOptions }: Server): string {
  return (transportOptions?.operator_endpoint as string | undefined) ?? url;
}

/** The operator's side, by way of `address`, and with a wrong password if one is given. */
export function reach(server: Server, address = serverOf(server), password?: string) {
  const { url, transportOptions = {} } = server;
  if (serverOf(server) === url) {
    return open(password ? edited(address, { password }) : address, { transportOptions });
  }
  const key = password && {
    operator_key: { ...dummyKey(USER_ACCOUNT).file, private_key_id: password },
  };
  return open(url, {
    transportOptions: { ...transportOptions, operator_endpoint: address, ...key },
  });
}
