import { createHash } from 'node:crypto';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { temporaryFolder } from '../paths.ts';
import { run } from '../processes.ts';
import { type Layer, makeLayer, type Staging } from './layer.ts';

export interface Image {
  tag: string;
  layers: Layer[];
  /** Fills a last layer, which is made afresh every time. */
  files?: (staging: Staging) => unknown;
  config?: {
    Entrypoint?: string[];
    Cmd?: string[];
    Env?: string[];
    User?: string;
    WorkingDir?: string;
  };
}

const PATH = 'PATH=/usr/local/bin:/usr/bin:/bin';

/**
 * Writes an image as `docker save` would, unless it is not needed after all. Returns its id, which
 * follows from its content.
 */
export async function writeArchive(
  image: Image,
  file: string,
  isNeeded = (_id: string) => true,
): Promise<string> {
  const folder = temporaryFolder('image');
  try {
    const layers = [...image.layers];
    if (image.files) layers.push(await makeLayer(folder, image.files));
    const env = image.config?.Env ?? [];
    const config = JSON.stringify({
      architecture: process.arch === 'x64' ? 'amd64' : process.arch,
      os: 'linux',
      config: {
        ...image.config,
        Env: env.some((v) => v.startsWith('PATH=')) ? env : [PATH, ...env],
      },
      rootfs: { type: 'layers', diff_ids: layers.map(({ sha256 }) => `sha256:${sha256}`) },
    });
    const id = createHash('sha256').update(config).digest('hex');
    if (!isNeeded(id)) return id;
    const nameOf = ({ sha256 }: Layer): string => `${sha256}.tar`;
    for (const layer of layers) symlinkSync(layer.file, join(folder, nameOf(layer)));
    const names = layers.map(nameOf);
    writeFileSync(join(folder, `${id}.json`), config);
    const manifest = [{ Config: `${id}.json`, RepoTags: [image.tag], Layers: names }];
    writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
    const members = ['manifest.json', `${id}.json`, ...names];
    await run([
      'tar',
      '--dereference',
      '--force-local',
      '-cf',
      resolve(file),
      '-C',
      folder,
      ...members,
    ]);
    return id;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
