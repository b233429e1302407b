import { readdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { isRoot } from './packages.ts';
import { run } from './processes.ts';
import { MissingRequirement } from './progress.ts';

/**
 * A command line that runs a script in network, mount and PID namespaces of its own. When it ends,
 * the kernel removes every process, mount and interface that it made. There is no route out.
 */
export function isolated(script: string, ...args: string[]): [string, ...string[]] {
  const flags = '--net --mount --pid --mount-proc --kill-child'.split(' ');
  // The shell stays as the first process because it reaps orphans, which Node does not.
  return [
    'unshare',
    ...flags,
    'sh',
    '-c',
    '"$@"; exit $?',
    'sh',
    process.execPath,
    script,
    ...args,
  ];
}

export async function requireNamespaces(purpose: string): Promise<void> {
  if (process.platform !== 'linux' || !isRoot()) {
    throw new MissingRequirement(
      `${purpose} needs Linux and root. Try: sudo env "PATH=$PATH" npm ...\n` +
        'Without root, there are npm run test:unit, test:integration and test:operator.',
    );
  }
  await run(['unshare', '--net', '--mount', '--pid', '--fork', 'true']).catch((error) => {
    throw new MissingRequirement(
      `${purpose} needs to make namespaces. In a container, that takes --privileged.\n${error.message}`,
    );
  });
}

/** For an isolated script: brings up loopback, and keeps what it writes in these folders private. */
export async function prepareIsolation(...folders: string[]): Promise<void> {
  await run(['ip', 'link', 'set', 'lo', 'up']);
  for (const folder of ['/run', ...folders]) {
    await run(['mount', '-o', 'X-mount.mkdir', '-t', 'tmpfs', 'tmpfs', folder]);
  }
  await run(['mount', '--make-rshared', '/']);
}

/** Removes the cgroups that containers left, which no namespace takes away. Those in use stay. */
export function removeCgroups(name: string): void {
  const remove = (folder: string) => {
    try {
      for (const entry of readdirSync(folder, { withFileTypes: true })) {
        if (entry.isDirectory()) remove(join(folder, entry.name));
      }
      rmdirSync(folder);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'ENOENT' && code !== 'ENOTDIR' && code !== 'EBUSY') throw error;
    }
  };
  // Version 2 has one tree. Version 1 has one for each controller.
  const root = '/sys/fs/cgroup';
  for (const tree of ['.', ...readdirSync(root)]) remove(join(root, tree, name));
}
