import { Command } from 'commander';
import { expandPath, FileError } from '../files.ts';
import { describeObject, readManifestFile } from '../manifests.ts';
import { filesOption, outputOption } from '../options.ts';
import { isOurs, validateObject } from './object.ts';

interface Problem {
  file: string;
  line?: number;
  object?: string;
  field?: string;
  message: string;
}

interface Result {
  checked: number;
  /** Objects of other kinds, which may share the files. */
  skipped: number;
  problems: Problem[];
}

export function validateCommand(): Command {
  return new Command('validate')
    .description('check manifests without a cluster')
    .addOption(filesOption())
    .addOption(outputOption('text', 'json'))
    .action(async ({ filename, output }: { filename: string[]; output: string }) => {
      const result = await validate(filename);
      const valid = result.problems.length === 0;
      if (output === 'json') console.log(JSON.stringify({ valid, ...result }, undefined, 2));
      else if (valid) console.log(summary(result));
      else for (const problem of result.problems) console.error(describe(problem));
      if (!valid) process.exitCode = 1;
    });
}

async function validate(paths: string[]): Promise<Result> {
  const result: Result = { checked: 0, skipped: 0, problems: [] };
  for (const path of paths) {
    for (const file of await expandPath(path)) await validateFile(file, result);
  }
  if (result.checked === 0 && result.problems.length === 0) {
    const message = 'found no object of celery-operator.dev; check the path, apiVersion and kind';
    result.problems.push({ file: paths.join(', '), message });
  }
  return result;
}

async function validateFile(path: string, result: Result): Promise<void> {
  try {
    for (const { file, line, object } of await readManifestFile(path)) {
      if (!isOurs(object)) {
        result.skipped++;
        continue;
      }
      result.checked++;
      for (const problem of validateObject(object)) {
        result.problems.push({ file, line, object: describeObject(object), ...problem });
      }
    }
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    result.problems.push({ file: error.file, message: error.problem });
  }
}

function describe({ file, line, object, field, message }: Problem): string {
  const place = line === undefined ? file : `${file}:${line}`;
  return [place, object, field, message].filter(Boolean).join(': ');
}

function summary({ checked, skipped }: Result): string {
  const valid = checked === 1 ? '1 object is valid' : `${checked} objects are valid`;
  return skipped === 0 ? valid : `${valid}; skipped ${skipped} of other kinds`;
}
