// What our npm commands share.
import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { ROOT } from '../paths.ts';
import { tiedToParent } from '../processes.ts';
import { MissingRequirement } from '../progress.ts';

const cleanUps: (() => unknown)[] = [];
let ending = false;

/** Runs when the command ends, also after an error or Ctrl-C. The last one given runs first. */
export function atEnd(cleanUp: () => unknown): void {
  cleanUps.push(cleanUp);
}

/** Runs a command's body, which may return its exit code, then cleans up and exits. */
export async function main(body: () => Promise<number | void>): Promise<never> {
  const interrupted = new Promise<number>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      process.on(signal, () => {
        ending = true;
        resolve(128 + constants.signals[signal]);
      });
    }
  });
  // npm cannot pass on a SIGKILL, so its end is noticed from here.
  if (process.env.npm_lifecycle_event) {
    const parent = process.ppid;
    setInterval(() => process.ppid !== parent && process.emit('SIGHUP', 'SIGHUP'), 500);
  }
  // A closed terminal must not cut the clean-up short.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  let code = await Promise.race([body(), interrupted]).catch(report);
  for (const cleanUp of cleanUps.toReversed()) {
    try {
      await cleanUp();
    } catch (error) {
      code = report(error);
    }
  }
  process.exit(code ?? 0);
}

function report(error: unknown): number {
  console.error(error instanceof MissingRequirement ? error.message : error);
  return 1;
}

/** Runs a program on this terminal, and returns its exit code. It does not outlive the command. */
export function foreground(command: string[], { cwd = ROOT, env = {} } = {}): Promise<number> {
  const child = spawn(...tiedToParent(command), {
    cwd,
    env: { ...process.env, ...env },
    stdio: 'inherit',
  });
  const exited = new Promise<number>((resolve, reject) => {
    child.on('error', reject).on('exit', (code) => resolve(code ?? 1));
  });
  atEnd(async () => {
    child.kill('SIGTERM');
    const timer = setTimeout(() => child.kill('SIGKILL'), 10_000);
    await exited.finally(() => clearTimeout(timer));
  });
  // After Ctrl-C the caller must not go on to its next step while the clean-up runs.
  return exited.then((code) => (ending ? new Promise<never>(() => {}) : code));
}

/** The folder that the user typed the command in. npm runs scripts at the top of the checkout. */
export const CALLER_FOLDER = process.env.INIT_CWD ?? process.cwd();
