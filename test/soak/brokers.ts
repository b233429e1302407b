// The soak's brokers, and the troubles that each can have.
import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { startRedis, type BrokerKind, type BrokerServer } from '../support/brokers/index.ts';
import { startRabbitmqCluster } from '../support/brokers/rabbitmq.ts';
import { BROKER_PASSWORD } from '../support/cluster/scenario.ts';

const REFUSING_MS = 15_000;
const BEHIND_MS = 10_000;
const OWN = { host: NODE_ADDRESS, password: BROKER_PASSWORD };

export interface TroubledBroker {
  server: BrokerServer;
  ports: number[];
  /** Of the app. */
  settings: Record<string, unknown>;
  restart(): Promise<unknown>;
  dropConnections(): Promise<unknown>;
  /** An alarm, or Redis's maxmemory. */
  refuseWrites(): Promise<unknown>;
  /** Resolves to the messages that the snapshot had, as one text. */
  rollBack?(): Promise<string>;
}

async function troubledRedis(): Promise<TroubledBroker> {
  // It saves as it stops, and at no other time.
  const server = await startRedis({ ...OWN, config: ['appendonly no', 'save 86400 1000000000'] });
  async function use<T>(work: (client: Redis) => Promise<T>): Promise<T> {
    const client = new Redis(server.url);
    return work(client).finally(() => client.disconnect());
  }
  return {
    server,
    ports: [server.port],
    settings: {},
    restart: () => server.stop().then(server.start),
    dropConnections: () => use((client) => client.call('CLIENT', 'KILL', 'TYPE', 'normal')),
    refuseWrites: () =>
      use(async (client) => {
        await client.config('SET', 'maxmemory', '1');
        await delay(REFUSING_MS);
        await client.config('SET', 'maxmemory', '0');
      }),
    async rollBack() {
      const messages = await use(async (client) => {
        await client.call('CLIENT', 'PAUSE', BEHIND_MS, 'WRITE');
        const found = [await client.lrange('celery', 0, -1), await client.hvals('unacked')];
        await client.save();
        await client.call('CLIENT', 'UNPAUSE');
        return found.flat().join();
      });
      await delay(BEHIND_MS);
      await server.kill();
      await server.start();
      return messages;
    },
  };
}

async function troubledRabbitmq(): Promise<TroubledBroker> {
  const { nodes, url, dispose } = await startRabbitmqCluster({ ...OWN, newest: true });
  const first = nodes[0]!;
  return {
    server: { ...first, url, dispose, [Symbol.asyncDispose]: dispose },
    ports: nodes.map(({ port }) => port),
    // A stopped node leaves Celery's exclusive control queue locked, which ends any worker.
    settings: { worker_enable_remote_control: false },
    async restart() {
      for (const node of nodes) await node.stop().then(node.start);
    },
    dropConnections: () => first.ctl('close_all_connections', '--global', 'a fault of the soak'),
    async refuseWrites() {
      await first.setAlarm(true);
      await delay(REFUSING_MS);
      await first.setAlarm(false);
    },
  };
}

export const startTroubledBroker = (kind: BrokerKind) =>
  kind === 'redis' ? troubledRedis() : troubledRabbitmq();
