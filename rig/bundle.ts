import { join } from 'node:path';
import { ROOT } from './paths.ts';
import { run } from './processes.ts';

/** Builds the programs that ship into a folder, from the sources as they are now. */
export async function buildBundle(folder: string): Promise<void> {
  await run([process.execPath, join(ROOT, 'scripts/build.ts'), folder]);
}
