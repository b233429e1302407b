import { once } from 'node:events';
import type { Server } from 'node:net';
import { availableParallelism } from 'node:os';
import { waitFor } from '../../../rig/wait.ts';
import { claim } from '../ports.ts';

/** A worker pod takes about two CPU-seconds to start. With more at once, all of them are slow. */
const POD_LIMIT = Math.max(availableParallelism() * 7, 14);

const takeOne = (names: string[]) =>
  waitFor(
    'room for worker pods',
    async () => {
      for (const name of names) {
        const held = await claim(name);
        if (held) return held;
      }
      return undefined;
    },
    { timeoutMs: 900_000, intervalMs: 250 },
  );

/** Waits until tests in all processes leave room for this many pods. Returns what frees it. */
export async function reservePods(count: number): Promise<() => Promise<unknown>> {
  const places = Array.from({ length: POD_LIMIT }, (_, index) => `pod-${index}`);
  const held: Server[] = [];
  if (count > 0) {
    // One test collects at a time, or two could each hold half of what they need.
    const turn = await takeOne(['pod-queue']);
    try {
      while (held.length < Math.min(count, POD_LIMIT)) held.push(await takeOne(places));
    } finally {
      turn.close();
    }
  }
  return () => Promise.all(held.map((place) => once(place.close(), 'close')));
}
