import { formatDuration } from '../src/time/duration.ts';

const REMINDER_MS = 60_000;

/** Returns a function that gives the time since now, in whole seconds. */
export function stopwatch(): () => string {
  const start = performance.now();
  return () => formatDuration(Math.round((performance.now() - start) / 1000) * 1000);
}

/** Reports on stderr that slow work has begun, that it goes on, and how long it took. */
export async function step<T>(title: string, work: () => Promise<T>): Promise<T> {
  const elapsed = stopwatch();
  const say = (text: string) => process.stderr.write(`${text}\n`);
  say(`${title} ...`);
  const reminder = setInterval(() => say(`${title}: ${elapsed()} so far`), REMINDER_MS);
  try {
    const result = await work();
    say(`${title}: done in ${elapsed()}`);
    return result;
  } finally {
    clearInterval(reminder);
  }
}

/** Something that the machine lacks and the rig cannot supply. Shown without a stack trace. */
export class MissingRequirement extends Error {}
