import { setTimeout as delay } from 'node:timers/promises';

export interface WaitOptions {
  timeoutMs?: number;
  intervalMs?: number;
  /** Ends the wait early with the signal's reason, when what is awaited can no longer happen. */
  signal?: AbortSignal;
}

type Falsy = false | null | undefined;

/**
 * Polls until `check` returns something other than false, null or undefined, and returns that.
 * A check that throws is tried again, and its last error is reported if time runs out.
 */
export async function waitFor<T>(
  description: string,
  check: () => T | Falsy | Promise<T | Falsy>,
  { timeoutMs = 30_000, intervalMs = 100, signal }: WaitOptions = {},
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    signal?.throwIfAborted();
    let cause: unknown;
    try {
      const result = await check();
      if (result !== false && result !== null && result !== undefined) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() >= deadline) {
      const reason = cause instanceof Error ? `: ${cause.message}` : '';
      throw new Error(`Waited ${timeoutMs / 1000} s for ${description}${reason}`, { cause });
    }
    await delay(intervalMs);
  }
}

/** Fails as soon as `check` throws or returns false within the time given. */
export async function expectToHold(
  description: string,
  check: () => unknown,
  { forMs, intervalMs = 250 }: { forMs: number; intervalMs?: number },
): Promise<void> {
  const start = performance.now();
  for (;;) {
    const elapsed = performance.now() - start;
    if ((await check()) === false) {
      throw new Error(`After ${Math.round(elapsed)} ms it no longer held that ${description}`);
    }
    if (elapsed >= forMs) return;
    await delay(intervalMs);
  }
}
