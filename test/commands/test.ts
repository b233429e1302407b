// `test.ts TIER [CHECK...]`: sets the machine up, then runs a tier's checks, or those that are named.
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { atEnd, foreground, main } from '../../rig/commands/command.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { stopwatch } from '../../rig/progress.ts';
import { FAILURES_VARIABLE } from '../support/failure-list.ts';
import { TIERS } from './tiers.ts';

await main(async () => {
  const [tier = '', ...wanted] = process.argv.slice(2);
  const { setUp, checks } = TIERS[tier]!;
  const unknown = wanted.find((name) => !Object.hasOwn(checks, name));
  if (unknown !== undefined) {
    console.error(`This tier has no check "${unknown}". It has ${Object.keys(checks).join(', ')}.`);
    console.error('For some tests only, see docs/contributing.md.');
    return 2;
  }
  await setUp();

  // Whatever an interrupted test leaves behind goes with this folder.
  const scratch = temporaryFolder('run');
  chmodSync(scratch, 0o1777);
  atEnd(() => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
  const failures = join(scratch, 'failures.txt');
  writeFileSync(failures, '');
  // The Docker check covers brokers in containers.
  const env = { TMPDIR: scratch, RIG_BROKERS: 'local', [FAILURES_VARIABLE]: failures };

  const summary: string[] = [];
  const total = stopwatch();
  let failed = false;
  for (const [name, command] of Object.entries(checks)) {
    if (wanted.length > 0 && !wanted.includes(name)) continue;
    console.log(`\n=== ${name} ===`);
    const elapsed = stopwatch();
    const code = await foreground(command, { env });
    failed ||= code !== 0;
    summary.push(`${name.padEnd(14)} ${code === 0 ? 'passed' : 'FAILED'} in ${elapsed()}`);
  }
  console.log(`${readFileSync(failures, 'utf8')}\n${summary.join('\n')}\n${total()} in all`);
  return failed ? 1 : 0;
});
