import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { temporaryFolder } from '../../../rig/paths.ts';
import { freePort } from '../ports.ts';
import { launcherFor } from './launcher.ts';
import { type BrokerServer, NEWEST_BY_DEFAULT, type ServerOptions, startServer } from './server.ts';

export interface RedisOptions extends ServerOptions {
  /** Runs a sentinel. Give its `sentinel monitor` line in `config`. */
  sentinel?: boolean;
  /** Redis 6. */
  oldest?: boolean;
}

/** A Redis of the caller's own. It starts in a moment, so there is no need to share one. */
export async function startRedis(options: RedisOptions = {}): Promise<BrokerServer> {
  const { host = '127.0.0.1', password, config = [], sentinel = false } = options;
  const { oldest, newest = NEWEST_BY_DEFAULT } = options;
  const release = oldest ? 'redis6' : newest ? 'valkey' : undefined;
  const program = release === 'valkey' ? 'valkey-server' : 'redis-server';
  const port = options.port ?? (await freePort(host));
  const launch = await launcherFor({
    image: process.env.RIG_REDIS_IMAGE ?? 'redis:7',
    debianPackage: 'redis-server',
    release,
  });
  const folder = temporaryFolder('redis');
  const file = join(folder, 'redis.conf');
  const lines = [
    `bind ${host}`,
    `port ${port}`,
    `dir ${folder}`,
    'protected-mode no',
    ...(sentinel ? [] : ['save ""', 'appendonly yes', 'appendfsync no']),
    ...(password === undefined ? [] : [`requirepass ${JSON.stringify(password)}`]),
    ...config,
  ];
  writeFileSync(file, `${lines.join('\n')}\n`);

  const server = await startServer({
    name: 'Redis',
    folder,
    launch: () => launch([program, file, ...(sentinel ? ['--sentinel'] : [])]),
    answers: () => ping(host, port, password),
  });
  const login = password === undefined ? '' : `:${encodeURIComponent(password)}@`;
  return { ...server, host, port, url: `redis://${login}${host}:${port}/0` };
}

/** Any answer but "still loading" will do: a refusal for want of a password is one too. */
async function ping(host: string, port: number, password: string | undefined): Promise<void> {
  const socket = connect(port, host);
  try {
    const ask = async (command: string) => {
      socket.write(`${command}\r\n`);
      return String(await once(socket, 'data', { signal: AbortSignal.timeout(2000) }));
    };
    // Redis asks for the password before it says that it is loading.
    if (password !== undefined) await ask(`AUTH ${JSON.stringify(password)}`);
    if ((await ask('PING')).startsWith('-LOADING')) throw new Error('it is still loading');
  } finally {
    socket.destroy();
  }
}
