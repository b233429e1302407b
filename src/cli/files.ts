// The one place that reads users' files.
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf } from '../support/errors.ts';
import { decodeText } from './decode.ts';

const MAX_FILE_BYTES = 16 * 1024 * 1024;

/** A file that cannot be read as it should. The message starts with the file's name. */
export class FileError extends Error {
  readonly file: string;
  readonly problem: string;

  constructor(file: string, problem: string) {
    super(`${file}: ${problem}`);
    this.file = file;
    this.problem = problem;
  }
}

const MANIFEST_NAMES = /\.(ya?ml|json)$/i;

/** The files of all the paths. One that is named twice comes once. */
export async function expandPaths(paths: string[], names = MANIFEST_NAMES): Promise<string[]> {
  const files = new Map<string, string>();
  for (const path of paths) {
    for (const file of await expandPath(path, names)) files.set(resolve(file), file);
  }
  return [...files.values()];
}

/** A folder stands for the files of such names in it and below it. */
async function expandPath(path: string, names: RegExp): Promise<string[]> {
  const isFolder = path !== '-' && (await stat(path).catch(() => undefined))?.isDirectory();
  if (!isFolder) return [path];
  const entries = await readdir(path, { withFileTypes: true });
  const files: string[] = [];
  for (const entry of entries.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name.startsWith('.') || entry.name === 'node_modules') continue;
    if (entry.isDirectory()) files.push(...(await expandPath(join(path, entry.name), names)));
    else if (names.test(entry.name)) files.push(join(path, entry.name));
  }
  return files;
}

export function displayName(path: string): string {
  return path === '-' ? 'standard input' : path;
}

/** Reads a file, or standard input for `-`. Throws a FileError. */
export async function readTextFile(path: string, encoding?: string): Promise<string> {
  try {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += (chunk as Buffer).length;
      if (size > MAX_FILE_BYTES) {
        throw new Error(`it is larger than ${MAX_FILE_BYTES / 1024 / 1024} MiB; split it`);
      }
      chunks.push(chunk as Buffer);
    }
    return decodeText(Buffer.concat(chunks), encoding);
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new FileError(displayName(path), missing ? 'no such file or folder' : messageOf(error));
  }
}
