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

/** Installs packages of conda-forge under `folder`, and returns the folder with their programs. */
export async function installFromConda(folder: string, packages: string[]): Promise<string> {
  const wanted = packages.join(', ');
  if (!which('micromamba')) {
    throw new MissingRequirement(
      `Installing ${wanted} needs micromamba on PATH: https://mamba.readthedocs.io`,
    );
  }
  const from = ['--override-channels', '--channel=conda-forge'];
  await step(`Installing ${wanted}`, () =>
    run(['micromamba', 'create', '-y', '-q', '-p', join(folder, 'env'), ...from, ...packages]),
  );
  return join(folder, 'env/bin');
}

/** The folder with the server's programs. */
export async function condaPrograms(server: CondaServer): Promise<string> {
  const wanted = CONDA_SERVERS[server];
  const folder = await cached(`conda-${wanted.replace('=', '-')}`, (target) =>
    installFromConda(target, [wanted]),
  );
  return join(folder, 'env/bin');
}
