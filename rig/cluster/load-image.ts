import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Image, writeArchive } from '../images/archive.ts';
import { temporaryFolder } from '../paths.ts';
import { run } from '../processes.ts';
import { FIRST_NODE } from './layout.ts';

export function ctr({ containerdSocket } = FIRST_NODE): string[] {
  return ['ctr', '--address', containerdSocket, '--namespace', 'k8s.io'];
}

export const CTR = [...ctr(), 'images'];

export function loadArchive(file: string): Promise<string> {
  return run([...CTR, 'import', file]);
}

/** Puts an image on the first node. Returns a second name for it, which changes when its content does. */
export async function loadImage(image: Image): Promise<string> {
  const folder = temporaryFolder('archive');
  try {
    const file = join(folder, 'image.tar');
    const present = (await run([...CTR, 'list', '--quiet'])).split('\n');
    const exactName = (id: string) => `${image.tag}-${id.slice(0, 12)}`;
    const exact = exactName(
      await writeArchive(image, file, (id) => !present.includes(exactName(id))),
    );
    if (present.includes(exact)) {
      await run([...CTR, 'tag', '--force', exact, image.tag]);
    } else {
      await loadArchive(file);
      await run([...CTR, 'tag', '--force', image.tag, exact]);
    }
    return exact;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
