import { appendFileSync, chownSync } from 'node:fs';
import { join } from 'node:path';
import { requirePackages } from '../../rig/packages.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { Process, run } from '../../rig/processes.ts';
import { startServer } from '../support/brokers/server.ts';
import { freePort } from '../support/ports.ts';

const PROGRAMS = '/usr/lib/postgresql/15/bin';
const NOBODY = 65_534;

/** PostgreSQL refuses to run as root. A change of user clears the tie to the parent. */
function asNobody(program: string, ...args: string[]): string[] {
  const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
  return ['setpriv', ...user, '--pdeathsig=KILL', `${PROGRAMS}/${program}`, ...args];
}

/** An empty database that trusts whoever reaches it, so `host` must be the cluster's. */
export async function startPostgres(host: string) {
  await requirePackages('postgresql-15');
  const folder = temporaryFolder('postgres');
  chownSync(folder, NOBODY, NOBODY);
  const port = await freePort(host);
  const options = { cwd: folder, env: { PGDATA: folder, LC_ALL: 'C.UTF-8' } };
  await run(asNobody('initdb', '--username=airflow', '--auth=trust', '--no-sync'), options);
  appendFileSync(join(folder, 'pg_hba.conf'), 'host all all all trust\n');

  const address = ['-h', host, '-p', String(port)];
  const server = await startServer({
    name: 'PostgreSQL',
    folder,
    launch: async () => {
      const command = asNobody('postgres', ...address, '-k', folder, '--fsync=off');
      return Object.assign(new Process(command, options), { beside: [] });
    },
    answers: () => run([`${PROGRAMS}/pg_isready`, ...address]),
  });
  return { ...server, url: `postgresql://airflow@${host}:${port}/postgres` };
}
