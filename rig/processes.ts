import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { MissingRequirement } from './progress.ts';

export interface ProcessOptions {
  cwd?: string;
  /** Added to this process's environment. Undefined removes a variable. */
  env?: Record<string, string | undefined>;
  /** Also copies the output to this process's stderr. */
  echo?: boolean;
  /** Does without Linux's setpriv, so the program may outlive this process. */
  untied?: boolean;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

const KEPT_OUTPUT = 4 * 1024 * 1024;

/** A command line that the kernel kills when its parent ends, however that happens. */
export function tiedToParent(command: string[], signal = 'KILL'): [string, string[]] {
  return ['setpriv', ['--pdeathsig', signal, '--', ...command]];
}

/** A running program. It leads its own process group, so that it can be killed with its children. */
export class Process {
  readonly child: ChildProcessWithoutNullStreams;
  readonly exited: Promise<Exit>;
  readonly #ended = new AbortController();
  #output = '';

  constructor(command: string[], { cwd, env, echo, untied }: ProcessOptions = {}) {
    const [file = '', args] = untied ? [command[0], command.slice(1)] : tiedToParent(command);
    this.child = spawn(file, args, {
      cwd,
      env: { ...process.env, ...env },
      detached: true,
    });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding('utf8').on('data', (text: string) => {
        if (echo) process.stderr.write(text);
        this.#output += text;
        if (this.#output.length > 2 * KEPT_OUTPUT) this.#output = this.#output.slice(-KEPT_OUTPUT);
      });
    }
    // A program may end without reading its input. Its exit status tells the story.
    this.child.stdin.on('error', () => {});
    this.exited = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('exit', (code, signal) => {
        const tail = this.#output.slice(-4000);
        this.#ended.abort(new Error(`${command[0]} ended with ${signal ?? code}:\n${tail}`));
        resolve({ code, signal });
      });
    });
  }

  get pid(): number {
    const { pid } = this.child;
    if (pid === undefined) throw new Error(`${this.child.spawnfile} did not start`);
    return pid;
  }

  get running(): boolean {
    return !this.#ended.signal.aborted;
  }

  /** Aborts when the process ends, with its last output as the reason. Suits `waitFor`. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Stdout and stderr together. */
  output(): string {
    return this.#output;
  }

  /** Signals the main process alone. */
  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  freeze(): void {
    this.signal('SIGSTOP');
  }

  thaw(): void {
    this.signal('SIGCONT');
  }

  /** SIGTERM, then SIGKILL if that is not enough. */
  async stop(graceMs = 30_000): Promise<Exit> {
    this.signal('SIGTERM');
    this.thaw();
    const timer = setTimeout(() => void this.kill(), graceMs);
    return this.exited.finally(() => clearTimeout(timer));
  }

  /** SIGKILL for the process and its children. */
  async kill(): Promise<Exit> {
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
    return this.exited;
  }
}

export interface RunOptions extends ProcessOptions {
  input?: string;
  /** After this long, the program is killed. */
  timeoutMs?: number;
}

export interface Attempt {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end, whatever its exit code. */
export async function attempt(command: string[], options: RunOptions = {}): Promise<Attempt> {
  const program = new Process(command, options);
  const { child } = program;
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (text: string) => (output.stdout += text));
  child.stderr.on('data', (text: string) => (output.stderr += text));
  child.stdin.end(options.input);
  const { timeoutMs } = options;
  const giveUp = () => {
    output.stderr += `\n${command[0]} did not end in time`;
    void program.kill();
  };
  const timer = timeoutMs === undefined ? undefined : setTimeout(giveUp, timeoutMs);
  const code = await new Promise<number | null>((resolve) => child.on('close', resolve));
  clearTimeout(timer);
  return { code, ...output };
}

/** Runs a command and returns its stdout. Throws, with its output, unless it succeeds. */
export async function run(command: string[], options: RunOptions = {}): Promise<string> {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code === 0) return stdout;
  throw new Error(`${command.join(' ')} failed (${code}):\n${(stdout + stderr).slice(-8000)}`);
}

/** The path of a program on PATH. */
export function which(name: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export function requireProgram(name: string): string {
  const path = which(name);
  if (path === undefined) throw new MissingRequirement(`${name} is not on PATH.`);
  return path;
}
