import { dirname } from 'node:path';
import { fieldsIn } from '../../json/json.ts';
import { expandPaths, FileError } from '../files.ts';
import { describeObject, type Manifest, readManifestFile } from '../manifests.ts';
import { isOurs } from './object.ts';
import { reviewObject } from './review.ts';

export interface FileProblem {
  file: string;
  line?: number;
  object?: string;
  field?: string;
  message: string;
}

export interface Result {
  checked: number;
  /** Objects of other kinds, which may share the files. */
  skipped: number;
  problems: FileProblem[];
  /** They do not make the files invalid. */
  warnings: FileProblem[];
}

export async function validateFiles(paths: string[]): Promise<Result> {
  const result: Result = { checked: 0, skipped: 0, problems: [], warnings: [] };
  const seen = new Map<string, SourceLine>();
  for (const path of await expandPaths(paths)) {
    for (const manifest of await readInto(result, path)) {
      if (isOurs(manifest.object)) check(manifest, seen, result);
      else result.skipped++;
    }
  }
  if (result.checked === 0 && result.problems.length === 0) {
    const message = 'found no object of celery-operator.dev; check the path, apiVersion and kind';
    result.problems.push({ file: paths.join(', '), message });
  }
  return result;
}

type SourceLine = Pick<Manifest, 'file' | 'line'>;

async function readInto(result: Result, path: string): Promise<Manifest[]> {
  try {
    return await readManifestFile(path);
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    result.problems.push({ file: error.file, message: error.problem });
    return [];
  }
}

function check(
  { file, line, object }: Manifest,
  seen: Map<string, SourceLine>,
  result: Result,
): void {
  result.checked++;
  const { problems, warnings } = reviewObject(object);
  const { name, namespace } = fieldsIn(object.metadata);
  if (typeof name === 'string') {
    const anywhere = JSON.stringify([object.kind, namespace || null, name]);
    const inFolder = anywhere + dirname(file);
    const other = seen.get(inFolder) ?? seen.get(anywhere);
    if (other) {
      const message = `is also used at ${other.file}:${other.line}, and applying both keeps only the last; rename one`;
      // Folders often stand for environments, which are not applied together.
      (seen.has(inFolder) ? problems : warnings).push({ field: 'metadata.name', message });
    }
    for (const key of [anywhere, inFolder]) seen.set(key, { file, line });
  }
  const place = { file, line, object: describeObject(object) };
  result.problems.push(...problems.map((problem) => ({ ...place, ...problem })));
  result.warnings.push(...warnings.map((warning) => ({ ...place, ...warning })));
}
