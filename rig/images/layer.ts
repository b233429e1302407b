import { createHash } from 'node:crypto';
import {
  cpSync,
  createReadStream,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { cached, digest } from '../cache.ts';
import { attempt, run } from '../processes.ts';

export interface Layer {
  file: string;
  sha256: string;
}

/** The files of a layer, gathered in a folder. Paths are those inside the image. */
export class Staging {
  readonly root: string;

  constructor(root: string) {
    this.root = root;
  }

  /** Where a path of the image lies now. As in Debian, /bin and /lib are links into /usr. */
  path(inImage: string): string {
    const path = join(this.root, inImage.replace(/^\/(s?bin|lib|lib64)\//, '/usr/$1/'));
    mkdirSync(dirname(path), { recursive: true });
    return path;
  }

  write(inImage: string, content: string, mode = 0o644): void {
    writeFileSync(this.path(inImage), content, { mode });
  }

  link(inImage: string, target: string): void {
    symlinkSync(target, this.path(inImage));
  }

  /** Copies a file or folder of this machine. Links inside a folder stay links. */
  copy(source: string, inImage = source, leaveOut?: RegExp): void {
    cpSync(realpathSync(source), this.path(inImage), {
      recursive: true,
      verbatimSymlinks: true,
      filter: (path) => !leaveOut?.test(path),
    });
  }

  /** Adds the shared libraries that the programs and libraries gathered so far load. */
  async addLibraries(): Promise<void> {
    const binaries = readdirSync(this.root, { recursive: true, withFileTypes: true })
      .map((entry) => (entry.isFile() ? join(entry.parentPath, entry.name) : ''))
      .filter((path) => /\.so$|\/s?bin\/[^/]+$/.test(path));
    // ldd fails for the scripts among them, and still lists the rest.
    const { stdout } = await attempt(['ldd', ...binaries]);
    const libraries = stdout.match(/\/\S+(?= \(0x)/g);
    for (const library of new Set(libraries)) {
      if (!library.startsWith(this.root)) this.copy(library);
    }
  }
}

type Fill = (staging: Staging) => unknown;

// The same files give the same bytes, whoever packs them and whenever.
const REPRODUCIBLE = '--sort=name --mtime=@1 --owner=0 --group=0 --numeric-owner --mode=go+rX';

/** Makes a layer in a folder of the caller's. */
export async function makeLayer(folder: string, fill: Fill): Promise<Layer> {
  const staging = new Staging(join(folder, 'root'));
  const file = join(folder, 'layer.tar');
  mkdirSync(staging.root, { recursive: true });
  await fill(staging);
  await run(['tar', ...REPRODUCIBLE.split(' '), '-cf', file, '-C', staging.root, '.']);
  rmSync(staging.root, { recursive: true });
  const hash = createHash('sha256');
  await pipeline(createReadStream(file), hash);
  return { file, sha256: hash.digest('hex') };
}

/** A layer that is made again only when `inputs` change. */
export async function cachedLayer(name: string, inputs: string[], fill: Fill): Promise<Layer> {
  const folder = await cached(`layer-${name}-${digest(...inputs)}`, async (target) => {
    writeFileSync(join(target, 'sha256'), (await makeLayer(target, fill)).sha256);
  });
  return { file: join(folder, 'layer.tar'), sha256: readFileSync(join(folder, 'sha256'), 'utf8') };
}
