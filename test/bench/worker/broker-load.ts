// What a broker spends on its clients.
import { Redis } from 'ioredis';
import type { BrokerKind, BrokerServer, RabbitmqServer } from '../../support/brokers/index.ts';
import { cpuMs } from './support.ts';

export type ReadLoad = () => Promise<{ cpuMs: number; commands: number }>;

/** Redis also counts the commands within scripts. RabbitMQ counts none. */
export async function meterOf(kind: BrokerKind, server: BrokerServer): Promise<ReadLoad> {
  if (kind === 'rabbitmq') {
    const answer = await (server as RabbitmqServer).ctl('eval', 'list_to_integer(os:getpid()).');
    return () => Promise.resolve({ cpuMs: cpuMs(Number(answer)), commands: Number.NaN });
  }
  return async () => {
    const client = new Redis(server.url);
    const info = await client.info().finally(() => client.disconnect());
    const field = (name: string) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)![1]);
    return { cpuMs: cpuMs(field('process_id')), commands: field('total_commands_processed') };
  };
}
