import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { type Command, Option } from 'commander';
import type { CRONTAB_FIELDS } from '../../calendar/crontab.ts';
import type { Solar } from '../../calendar/solar.ts';
import { messageOf } from '../../support/errors.ts';
import { readAssets } from '../assets.ts';
import type { SourceTask } from './entry.ts';

export interface AppFlags {
  app: string;
  python?: string;
  scheduler?: string;
}

/** Each crontab field as the app wrote it, and as Celery expanded it. */
export type CeleryCrontab = Record<
  keyof typeof CRONTAB_FIELDS,
  { written: string; values: number[] }
>;

export type AppTiming =
  | { crontab: CeleryCrontab; timeZone?: string }
  | { solar: Solar }
  | { at: string }
  | { everySeconds: number };

/** What an entry says beside its task and its schedule. */
export interface AppRow {
  enabled: boolean;
  oneOff: boolean;
  startAt?: string;
  endAt?: string;
  lastRunAt?: string;
  description: string;
}

/** `unsure` is a project that has django-celery-beat, and whose settings do not name it. */
export type Scheduler = 'plain' | 'database' | 'unsure' | 'redbeat' | 'other';

export type AppEntry =
  | { name: string; problem: string }
  | { name: string; timing?: AppTiming; row?: AppRow; task: SourceTask; notes: string[] };

export interface AppAnswer {
  entries: AppEntry[];
  notes: string[];
  resultsExpire: boolean;
  timeZone?: string;
  /** The names in the app's beat_schedule. */
  entryNames: string[];
  startingDeadlineSeconds?: number;
  scheduler?: Scheduler;
  /** USE_TZ and DJANGO_CELERY_BEAT_TZ_AWARE. */
  django?: { useTz: boolean; tzAware: boolean };
}

const DEADLINE_MS = 300_000;

export function withAppOptions(command: Command, app: Option): Command {
  const python = new Option('--python <program>', "the app's Python (default: python3)");
  return command.addOption(app).addOption(python);
}

/**
 * Loads the app with the user's Python, and has it describe its beat schedule. Given `calls`
 * (JSON objects with task, args, kwargs and options), it routes those instead.
 */
export async function askApp(flags: AppFlags, calls?: string[]): Promise<AppAnswer> {
  const { app, python, scheduler } = flags;
  const program = python ?? (process.platform === 'win32' ? 'python' : 'python3');
  const source = readAssets('beat-reader')['read_beat.py'] ?? '';
  const child = spawn(program, ['-c', source], {
    stdio: ['pipe', 'pipe', 'inherit'],
    signal: AbortSignal.timeout(DEADLINE_MS),
  });
  // A Python that fails early does not read its input. Its exit status tells the story.
  child.stdin.on('error', () => {}).end(JSON.stringify({ app, scheduler, calls }));
  const [output] = await Promise.all([text(child.stdout), once(child, 'close')]).catch(
    (error: unknown) => {
      if (child.killed) throw new Error(`${app} did not load in ${DEADLINE_MS / 60_000} minutes`);
      throw new Error(`cannot run ${program} (${messageOf(error)}); name the app's with --python`);
    },
  );
  const answer = output.trimEnd().split('\n').at(-1) ?? '';
  if (child.exitCode !== 0 || !answer.startsWith('{')) {
    throw new Error(
      `${program} could not load ${app}; run this where "celery -A ${app} beat" works, and name the app's Python with --python`,
    );
  }
  return JSON.parse(answer, (_key, value: unknown) => value ?? undefined) as AppAnswer;
}
