import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from './paths.ts';
import { Process } from './processes.ts';

export function digest(...parts: (string | Buffer)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part).update('\0');
  return hash.digest('hex').slice(0, 12);
}

/** Runs `work` while no other process holds the lock. A holder that dies gives it up. */
export async function withLock<T>(name: string, work: () => Promise<T>): Promise<T> {
  mkdirSync(join(CACHE, 'locks'), { recursive: true });
  const holder = new Process(['flock', '--no-fork', join(CACHE, 'locks', name), 'cat']);
  try {
    holder.child.stdin.write('\n');
    await once(holder.child.stdout, 'data', { signal: holder.ended });
    return await work();
  } finally {
    await holder.kill();
  }
}

export function isCached(name: string): boolean {
  return existsSync(join(CACHE, name, '.complete'));
}

/** A folder in the cache, filled by `make` unless an earlier caller completed it. */
export async function cached(
  name: string,
  make: (folder: string) => Promise<unknown>,
): Promise<string> {
  const folder = join(CACHE, name);
  if (isCached(name)) return folder;
  await withLock(name, async () => {
    if (isCached(name)) return;
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await make(folder);
    writeFileSync(join(folder, '.complete'), '');
  });
  return folder;
}
