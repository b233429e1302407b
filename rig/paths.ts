import { mkdtempSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

export const ROOT = resolve(import.meta.dirname, '..');

/** Outside the checkout, so that every clone shares what is slow to make. */
export const CACHE =
  process.env.RIG_CACHE ??
  join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'celery-operator');

const temporaryFolders: string[] = [];

// Callers remove their own. This is for those that Ctrl-C cuts short.
process.on('exit', () => {
  for (const folder of temporaryFolders)
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

export function temporaryFolder(name: string, parent = tmpdir()): string {
  const folder = mkdtempSync(join(parent, `celery-operator-${name}-`));
  temporaryFolders.push(folder);
  return folder;
}
