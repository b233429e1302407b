import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ListenOptions, type Server } from 'node:net';

async function tryListen(address: ListenOptions): Promise<Server | undefined> {
  const server = createServer().listen(address).unref();
  return once(server, 'listening').then(
    () => server,
    () => undefined,
  );
}

/** Takes a name that no other test process holds, until it is closed or this process ends. */
export function claim(name: string): Promise<Server | undefined> {
  return tryListen({ path: `\0celery-operator-${name}` });
}

/**
 * A port that stays ours while a server on it is stopped: it lies below the range that the kernel
 * hands out, and a claim keeps other test processes off it.
 */
export async function freePort(host = '127.0.0.1'): Promise<number> {
  for (let tries = 0; tries < 1000; tries++) {
    const port = randomInt(15_000, 30_000);
    if (!(await claim(`port-${port}`))) continue;
    const server = await tryListen({ host, port });
    if (!server) continue;
    await once(server.close(), 'close');
    return port;
  }
  throw new Error(`Found no free port on ${host}`);
}
