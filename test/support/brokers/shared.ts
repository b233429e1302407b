// One RabbitMQ of each release for a whole test run, started when the first test asks for it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  type RabbitmqAddress,
  type RabbitmqAdmin,
  type RabbitmqServer,
  rabbitmqAdmin,
  startRabbitmq,
} from './rabbitmq.ts';
import { NEWEST_BY_DEFAULT, type ServerOptions } from './server.ts';

/** For a global setup. Test processes inherit the address to ask at. Returns the teardown. */
export async function offerSharedRabbitmq(options?: ServerOptions): Promise<() => Promise<void>> {
  // Projects that run together share one offer.
  if (process.env.RIG_SHARED_RABBITMQ) return async () => {};
  const started = new Map<boolean, Promise<RabbitmqServer>>();
  const offer = createServer((request, response) => {
    const newest = request.url === '/newest';
    started.set(newest, started.get(newest) ?? startRabbitmq({ ...options, newest }));
    started.get(newest)!.then(
      (server) => response.end(JSON.stringify(server.address())),
      (error) => response.writeHead(500).end(String(error)),
    );
  });
  await once(offer.listen(0, '127.0.0.1'), 'listening');
  process.env.RIG_SHARED_RABBITMQ = `http://127.0.0.1:${(offer.address() as AddressInfo).port}`;
  return async () => {
    delete process.env.RIG_SHARED_RABBITMQ;
    offer.close().closeAllConnections();
    for (const server of started.values()) await (await server.catch(() => undefined))?.dispose();
  };
}

/** The run's RabbitMQ. Take a vhost of it. A test that stops its broker starts its own instead. */
export async function sharedRabbitmq(newest = NEWEST_BY_DEFAULT): Promise<RabbitmqAdmin> {
  const offer = process.env.RIG_SHARED_RABBITMQ;
  if (!offer) throw new Error('Only a vitest project offers a shared RabbitMQ. Use startRabbitmq.');
  const response = await fetch(newest ? `${offer}/newest` : offer);
  if (!response.ok) throw new Error(await response.text());
  const address = (await response.json()) as RabbitmqAddress;
  return rabbitmqAdmin(() => address);
}
