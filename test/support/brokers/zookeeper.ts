import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { requirePackages } from '../../../rig/packages.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { freePort } from '../ports.ts';
import type { TestBroker } from './hubless.ts';
import { launchProcess } from './launcher.ts';
import { startServer } from './server.ts';

const JAVA = ['java', '-Xmx128m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const SERVER = [
  '-cp',
  '/usr/share/java/zookeeper.jar',
  'org.apache.zookeeper.server.ZooKeeperServerMain',
];

export async function startZooKeeper() {
  await requirePackages('zookeeper');
  const [host, port, folder] = ['127.0.0.1', await freePort(), temporaryFolder('zookeeper')];
  const file = join(folder, 'zoo.cfg');
  const settings = {
    dataDir: folder,
    clientPortAddress: host,
    clientPort: port,
    maxClientCnxns: 0,
    'admin.enableServer': false,
    preAllocSize: 1024,
    forceSync: 'no',
  };
  writeFileSync(
    file,
    Object.entries(settings)
      .map((pair) => `${pair.join('=')}\n`)
      .join(''),
  );
  const server = await startServer({
    name: 'ZooKeeper',
    folder,
    launch: async () => launchProcess({}, [...JAVA, ...SERVER, file]),
    async answers() {
      const socket = connect(port, host).setTimeout(1000);
      socket.on('timeout', () => socket.destroy(new Error('no answer'))).write('srvr');
      const [answer] = await once(socket, 'data').finally(() => socket.destroy());
      if (!String(answer).includes('Zookeeper version')) throw new Error('it is starting');
    },
  });
  return { ...server, folder, url: `zookeeper://${host}:${port}`, transportOptions: {} };
}

let shared: ReturnType<typeof startZooKeeper> | undefined;

/** A new root, in a server that the tests of one file share, and that ends with their process. */
export async function freshZooKeeper(): Promise<TestBroker> {
  shared ??= startZooKeeper().then((server) => {
    process.once('exit', () => rmSync(server.folder, { recursive: true, force: true }));
    return server;
  });
  const url = `${(await shared).url}/apps/shop-${randomUUID().slice(0, 8)}`;
  return { url, transportOptions: {}, [Symbol.asyncDispose]: async () => {} };
}
