import { Command } from 'commander';
import { filesOption, outputOption } from '../options.ts';
import { type FileProblem, type Result, validateFiles } from './files.ts';

export function validateCommand(): Command {
  return new Command('validate')
    .description('check manifests without a cluster')
    .addOption(filesOption())
    .addOption(outputOption('text', 'json'))
    .action(async ({ filename, output }: { filename: string[]; output: string }) => {
      const result = await validateFiles(filename);
      const valid = result.problems.length === 0;
      if (output === 'json') console.log(JSON.stringify({ valid, ...result }, undefined, 2));
      else print(result);
      if (!valid) process.exitCode = 1;
    });
}

function print(result: Result): void {
  for (const problem of result.problems) console.error(describe(problem));
  for (const warning of result.warnings) console.error(`warning: ${describe(warning)}`);
  if (result.problems.length === 0) console.log(summary(result));
}

function describe({ file, line, object, field, message }: FileProblem): string {
  const place = line === undefined ? file : `${file}:${line}`;
  return [place, object, field, message].filter(Boolean).join(': ');
}

function summary({ checked, skipped }: Result): string {
  const valid = checked === 1 ? '1 object is valid' : `${checked} objects are valid`;
  return skipped === 0 ? valid : `${valid}; skipped ${skipped} of other kinds`;
}
