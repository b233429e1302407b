// Debian's PostgreSQL. pgmq is plain SQL, and comes with its Python client.
import { randomUUID } from 'node:crypto';
import {
  chownSync,
  cpSync,
  globSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
  chmodSync,
} from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { isRoot, requirePackages } from '../../../rig/packages.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { Process, run } from '../../../rig/processes.ts';
import { freePort } from '../ports.ts';
import { hublessEnvironment } from './hubless.ts';
import { startServer } from './server.ts';

const PROGRAMS = '/usr/lib/postgresql/15/bin';
const NOBODY = 65_534;
const PASSWORD = 'right-password';

export interface PostgresOptions {
  host?: string;
  /** Lines of pg_hba.conf. By default every user but `admin` needs its password. */
  access?: string[];
  /** A folder that is laid out as a mounted Secret. */
  certificates?: string;
}

/** PostgreSQL refuses to run as root. Changing the user would undo its tie to this process. */
function unprivileged(program: string, ...args: string[]): string[] {
  const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', '--pdeathsig=KILL'];
  return [...(isRoot() ? ['setpriv', ...user] : []), `${PROGRAMS}/${program}`, ...args];
}

/** With the superuser `admin`, who needs no password. */
export async function startPostgres({
  host = '127.0.0.1',
  access,
  certificates,
}: PostgresOptions = {}) {
  await requirePackages('postgresql-15');
  const folder = temporaryFolder('postgres');
  const giveAway = (path: string) => isRoot() && chownSync(path, NOBODY, NOBODY);
  giveAway(folder);
  const port = await freePort(host);
  const options = { cwd: folder, env: { PGDATA: folder, LC_ALL: 'C.UTF-8' } };
  await run(unprivileged('initdb', '--username=admin', '--auth=trust', '--no-sync'), options);
  const rules = ['host all admin all trust', ...(access ?? ['host all all all scram-sha-256'])];
  writeFileSync(join(folder, 'pg_hba.conf'), rules.join('\n'));
  const settings = ['fsync=off', 'max_connections=300', 'unix_socket_directories='];
  if (certificates) {
    for (const name of readdirSync(certificates)) {
      cpSync(join(certificates, name), join(folder, name));
      chmodSync(join(folder, name), 0o600);
      giveAway(join(folder, name));
    }
    settings.push('ssl=on', 'ssl_cert_file=tls.crt', 'ssl_key_file=tls.key', 'ssl_ca_file=ca.crt');
  }

  const address = ['-h', host, '-p', String(port)];
  const server = await startServer({
    name: 'PostgreSQL',
    folder,
    async launch() {
      const command = unprivileged('postgres', ...address, ...settings.map((each) => `--${each}`));
      const process = new Process(command, options);
      // Its sessions leave its process group, so only it can end them.
      const endWith = (signal: NodeJS.Signals) => () => (process.signal(signal), process.exited);
      return {
        ended: process.ended,
        beside: [],
        output: () => process.output(),
        stop: endWith('SIGINT'),
        kill: endWith('SIGQUIT'),
      };
    },
    answers: () => run([`${PROGRAMS}/pg_isready`, ...address]),
  });

  /** The rows of the last statement. */
  async function sql(text: string, database = 'postgres', user = 'admin'): Promise<any[]> {
    const client = new Client({ host, port, user, password: PASSWORD, database, ssl: false });
    await client.connect();
    try {
      return [await client.query(text)].flat().at(-1)!.rows;
    } finally {
      await client.end();
    }
  }

  /** A new database with pgmq in it, and a user of the same name who owns both. */
  async function createDatabase({ withPgmq = true } = {}) {
    const name = `shop_${randomUUID().slice(0, 8)}`;
    await sql(`create user ${name} password '${PASSWORD}'`);
    await sql(`create database ${name} owner ${name}`);
    if (withPgmq) await sql(`set role ${name}; ${await pgmqSource()}`, name);
    const dispose = () =>
      sql(`drop database ${name} with (force)`).then(
        () => {},
        () => {},
      );
    return {
      name,
      url: `pgmq://${name}:${PASSWORD}@${host}:${port}/${name}`,
      // It is not installed as an extension here.
      transportOptions: { init_extension: false } as Record<string, unknown>,
      sql: (text: string) => sql(text, name),
      [Symbol.asyncDispose]: dispose,
    };
  }
  return { ...server, folder, host, port, sql, createDatabase };
}

async function pgmqSource(): Promise<string> {
  const pattern = join(await hublessEnvironment(), '../../lib/*/site-packages/pgmq/sql/pgmq.sql');
  return readFileSync(globSync(pattern)[0]!, 'utf8');
}

let shared: ReturnType<typeof startPostgres> | undefined;

/** In a server that the tests of one file share, and that ends with their process. */
export async function freshPgmq(options?: { withPgmq: boolean }) {
  shared ??= startPostgres().then((server) => {
    process.once('exit', () => rmSync(server.folder, { recursive: true, force: true }));
    return server;
  });
  return (await shared).createDatabase(options);
}
