// One RabbitMQ for a whole test run, started when the first test asks for it.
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
import type { ServerOptions } from './server.ts';

/** For a global setup. Test processes inherit the address to ask at. Returns the teardown. */
export async function offerSharedRabbitmq(options?: ServerOptions): Promise<() => Promise<void>> {
  // Projects that run together share one offer.
  if (process.env.RIG_SHARED_RABBITMQ) return async () => {};
  let started: Promise<RabbitmqServer> | undefined;
  const offer = createServer((_request, response) => {
    (started ??= startRabbitmq(options)).then(
      (server) => response.end(JSON.stringify(server.address())),
      (error) => response.writeHead(500).end(String(error)),
    );
  });
  await once(offer.listen(0, '127.0.0.1'), 'listening');
  process.env.RIG_SHARED_RABBITMQ = `http://127.0.0.1:${(offer.address() as AddressInfo).port}`;
  return async () => {
    delete process.env.RIG_SHARED_RABBITMQ;
    offer.close().closeAllConnections();
    const server = await started?.catch(() => undefined);
    await server?.dispose();
  };
}

/** The run's RabbitMQ. Take a vhost of it. A test that stops its broker starts its own instead. */
export async function sharedRabbitmq(): Promise<RabbitmqAdmin> {
  const offer = process.env.RIG_SHARED_RABBITMQ;
  if (!offer) throw new Error('Only a vitest project offers a shared RabbitMQ. Use startRabbitmq.');
  const response = await fetch(offer);
  if (!response.ok) throw new Error(await response.text());
  const address = (await response.json()) as RabbitmqAddress;
  return rabbitmqAdmin(() => address);
}
