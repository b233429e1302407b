// The releases that the present code must stay compatible with, built from this clone's history.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../rig/cache.ts';
import type { Image } from '../../rig/images/archive.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import { ROOT } from '../../rig/paths.ts';
import { attempt, run } from '../../rig/processes.ts';
import { MissingRequirement, step } from '../../rig/progress.ts';

/** The latest. Users write against it, and upgrade from it. */
export const RELEASED = '967c616';

/** What any of these stored must still open. By commit, since both call themselves 0.1.0. */
const COMMITS = {
  af892f7: 'af892f73ee5f2b3d723b9d874b771778ea63d870',
  '967c616': '967c6168b14efe797de319d772201ab79a208694',
};

export type Release = keyof typeof COMMITS;
export const RELEASES = Object.keys(COMMITS) as Release[];

/** A folder with the release's files, its own npm packages, and its programs in `dist`. */
export function releasedTree(release: Release = RELEASED): Promise<string> {
  const commit = COMMITS[release];
  return cached(`release-${commit}`, (folder) =>
    step(`Building release ${release}`, async () => {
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
