import { join } from 'node:path';
import { buildBundle } from '../bundle.ts';
import { ROOT } from '../paths.ts';
import type { Image } from './archive.ts';
import { baseLayer, celeryLayer, nodeLayer, pauseLayer, redisLayer } from './system-layers.ts';

export const PAUSE_IMAGE = 'localhost/pause:dev';
export const OPERATOR_IMAGE = 'localhost/celery-operator:dev';

export async function pauseImage(): Promise<Image> {
  return {
    tag: PAUSE_IMAGE,
    layers: [await pauseLayer()],
    config: { Entrypoint: ['/pause', '-P'] },
  };
}

/**
 * What the Dockerfile builds, without Docker. A test holds the two together. `bundle` is a folder
 * of programs to take in place of the checkout's.
 */
export async function operatorImage(bundle?: string): Promise<Image> {
  return {
    tag: OPERATOR_IMAGE,
    layers: [await baseLayer(), await nodeLayer()],
    files: async (staging) => {
      if (bundle === undefined) await buildBundle(staging.path('/app'));
      else staging.copy(bundle, '/app');
      staging.write('/app/package.json', '{"type":"module"}\n');
    },
    config: {
      Entrypoint: ['node', '/app/celery-operator.js'],
      User: '65532:65532',
      WorkingDir: '/app',
    },
  };
}

/** Stands in for the image of examples/shop/Dockerfile. */
export async function exampleImage(): Promise<Image> {
  return {
    tag: 'localhost/shop:dev',
    layers: [await baseLayer(), await celeryLayer()],
    files: (staging) => staging.copy(join(ROOT, 'examples/shop/shop.py'), '/app/shop.py'),
    config: { User: '1000:1000', WorkingDir: '/app' },
  };
}

/** Under the official image's name, so that the example's manifests apply as they are. */
export async function redisImage(): Promise<Image> {
  return { tag: 'docker.io/library/redis:7', layers: [await baseLayer(), await redisLayer()] };
}
