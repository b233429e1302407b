// Stand-ins for the images that Docker would pull.
import { copyFileSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Image } from '../../../rig/images/archive.ts';
import { redisImage } from '../../../rig/images/catalog.ts';
import { cachedLayer } from '../../../rig/images/layer.ts';
import { baseLayer, nodeLayer } from '../../../rig/images/system-layers.ts';
import { CACHE, ROOT } from '../../../rig/paths.ts';
import { run, which } from '../../../rig/processes.ts';
import { rabbitmqImage } from '../images.ts';

export const BUILD_IMAGE = 'localhost/node-with-npm:dev';
export const RUNTIME_IMAGE = 'localhost/node:dev';

/** npm, with every package of the lockfile in its cache, so that `npm ci` needs no network. */
async function buildImage(): Promise<Image> {
  // The cache is keyed by address, so the build must believe in the same registry.
  const registry = (await run(['npm', 'config', 'get', 'registry'], { cwd: ROOT })).trim();
  const lockfile = readFileSync(join(ROOT, 'package-lock.json'), 'utf8');
  const npm = await cachedLayer('npm', [lockfile, registry], async (staging) => {
    staging.copy(dirname(dirname(realpathSync(which('npm')!))), '/usr/local/lib/npm');
    staging.link('/usr/local/bin/npm', '/usr/local/lib/npm/bin/npm-cli.js');
    for (const file of ['package.json', 'package-lock.json']) {
      copyFileSync(join(ROOT, file), staging.path(`/project/${file}`));
    }
    const cwd = staging.path('/project');
    // Kept between lockfiles, so that a new one downloads only what it adds.
    const downloads = join(CACHE, 'npm');
    const flags = [
      '--include=dev',
      '--ignore-scripts',
      '--no-audit',
      '--prefer-offline',
      '--loglevel=error',
    ];
    await run(['npm', 'ci', ...flags, `--cache=${downloads}`], { cwd });
    staging.copy(downloads, '/npm-cache');
    rmSync(cwd, { recursive: true });
  });
  const settings = { cache: '/npm-cache', offline: true, update_notifier: false, registry };
  return {
    tag: BUILD_IMAGE,
    layers: [await baseLayer(), await nodeLayer(), npm],
    config: { Env: Object.entries(settings).map(([name, value]) => `npm_config_${name}=${value}`) },
  };
}

export type DockerImages = Awaited<ReturnType<typeof dockerImages>>;

export async function dockerImages() {
  return {
    build: await buildImage(),
    runtime: { tag: RUNTIME_IMAGE, layers: [await baseLayer(), await nodeLayer()] },
    redis: await redisImage(),
    rabbitmq: await rabbitmqImage(),
  };
}
