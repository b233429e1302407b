import { isObject } from '../json/json.ts';
import { shorten } from '../kube/conditions.ts';
import { messageOf } from '../support/errors.ts';
import { displayName, expandPaths, FileError, readTextFile } from './files.ts';
import { isRendered, RENDER_FIRST, templateField } from './templates.ts';
import { readYaml } from './yaml.ts';

export interface Manifest {
  file: string;
  /** Where its document starts. */
  line: number;
  object: Record<string, unknown>;
}

const LONGEST_NAME = 253;

/** Every object in the files, folders or `-`. Throws a FileError. */
export async function readManifests(paths: string[]): Promise<Manifest[]> {
  const manifests: Manifest[][] = [];
  for (const file of await expandPaths(paths)) manifests.push(await readManifestFile(file));
  return manifests.flat();
}

export async function readManifestFile(path: string): Promise<Manifest[]> {
  return parseManifests(await readTextFile(path), displayName(path));
}

export function parseManifests(text: string, file: string): Manifest[] {
  try {
    const manifests = readYaml(text)
      .flatMap(({ value, line }) =>
        objectsIn(value, line).map((object) => ({ file, line, object })),
      )
      .toArray();
    if (text.includes('{{') && !isRendered(text)) manifests.forEach(refuseTemplate);
    return manifests;
  } catch (error) {
    throw new FileError(file, messageOf(error));
  }
}

function refuseTemplate({ line, object }: Manifest): void {
  const field = templateField(object);
  if (field !== undefined) throw new Error(`line ${line}: ${field}: ${RENDER_FIRST}`);
}

/** Such as CeleryWorkerPool/shop. */
export function describeObject({ kind, metadata }: Record<string, unknown>): string {
  const name = isObject(metadata) ? metadata.name : undefined;
  return [kind, name]
    .map((part) => (typeof part === 'string' ? shorten(part, LONGEST_NAME) : '?'))
    .join('/');
}

function objectsIn(value: unknown, line: number): Record<string, unknown>[] {
  if (value === null || value === undefined) return [];
  if (Array.isArray(value)) return value.flatMap((item) => objectsIn(item, line));
  if (!isObject(value))
    throw new Error(`line ${line}: expected an object with apiVersion and kind`);
  const isList = typeof value.kind === 'string' && value.kind.endsWith('List');
  return isList && Array.isArray(value.items) ? objectsIn(value.items, line) : [value];
}
