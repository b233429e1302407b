// The release that the present code must stay compatible with, built from this clone's history.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../rig/cache.ts';
import type { Image } from '../../rig/images/archive.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import { ROOT } from '../../rig/paths.ts';
import { attempt, run } from '../../rig/processes.ts';
import { MissingRequirement, step } from '../../rig/progress.ts';

const RELEASED = { version: '0.1.0', commit: 'af892f73ee5f2b3d723b9d874b771778ea63d870' };

/** A folder with the release's files, its own npm packages, and its programs in `dist`. */
export function releasedTree(): Promise<string> {
  const { version, commit } = RELEASED;
  return cached(`release-${commit}`, (folder) =>
    step(`Building release ${version}`, async () => {
      if ((await attempt(['git', 'cat-file', '-e', commit], { cwd: ROOT })).code !== 0) {
        throw new MissingRequirement(
          `This needs a clone that has commit ${commit}. In a shallow one: git fetch --unshallow`,
        );
      }
      const archive = join(folder, 'source.tar');
      await run(['git', 'archive', `--output=${archive}`, commit], { cwd: ROOT });
      await run(['tar', '-xf', archive], { cwd: folder });
      rmSync(archive);
      await run(['npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit'], { cwd: folder });
      await run([process.execPath, 'scripts/build.ts'], { cwd: folder });
    }),
  );
}

export async function releasedImage(): Promise<Image> {
  return operatorImage(join(await releasedTree(), 'dist'));
}
