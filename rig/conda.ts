import { join } from 'node:path';
import { cached } from './cache.ts';
import { run, which } from './processes.ts';
import { MissingRequirement, step } from './progress.ts';

/** Servers in releases that Debian 12 lacks, each as a package of conda-forge. */
export const CONDA_SERVERS = {
  rabbitmq4: 'rabbitmq-server=4.2.5',
  valkey: 'valkey-server=9.1.0',
  redis6: 'redis-server=6.2.6',
} as const;

export type CondaServer = keyof typeof CONDA_SERVERS;

/** The folder with the server's programs. */
export async function condaPrograms(server: CondaServer): Promise<string> {
  const wanted = CONDA_SERVERS[server];
  const folder = await cached(`conda-${wanted.replace('=', '-')}`, (target) =>
    step(`Installing ${wanted}`, () => {
      if (!which('micromamba')) {
        throw new MissingRequirement(
          `The tests install ${wanted} with micromamba. Put it on PATH.`,
        );
      }
      const from = ['--override-channels', '--channel=conda-forge'];
      return run(['micromamba', 'create', '-y', '-q', '-p', join(target, 'env'), ...from, wanted]);
    }),
  );
  return join(folder, 'env/bin');
}
