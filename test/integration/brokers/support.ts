import { expect } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { type Broker, BrokerError, type BrokerSettings } from '../../../src/brokers/broker.ts';
import { openBroker } from '../../../src/brokers/open.ts';
import { EMPTY_DEPTH, type QueueDepth } from '../../../src/protocol/queue-depth.ts';
import { type Clock, systemClock } from '../../../src/time/clock.ts';

export function open(url: string, settings: Partial<BrokerSettings> = {}) {
  const broker = openBroker({ url, transportOptions: {}, clock: systemClock, ...settings });
  return Object.assign(broker, { [Symbol.asyncDispose]: () => broker.close() });
}

export async function depthOf(broker: Broker, queue = 'celery'): Promise<QueueDepth> {
  const depth = (await broker.readDepths([queue])).get(queue)!;
  if (depth instanceof BrokerError) throw depth;
  return depth;
}

/** Fields that are left out must be zero. */
export function waitForDepth(broker: Broker, expected: Partial<QueueDepth>, queue = 'celery') {
  return waitFor(`the depth of ${queue}`, async () => {
    expect(await depthOf(broker, queue)).toEqual({ ...EMPTY_DEPTH, ...expected });
    return true;
  });
}

export async function failureOf(broker: Broker, queues = ['celery']): Promise<BrokerError> {
  const outcome = await broker.readDepths(queues).catch((error: unknown) => error);
  expect(outcome).toBeInstanceOf(BrokerError);
  return outcome as BrokerError;
}

/** Reads as fast as an operator would, and faster, for as long as something else goes on. */
export async function depthsDuring(broker: Broker, work: Promise<unknown>, queue = 'celery') {
  const seen: QueueDepth[] = [];
  let done = false;
  const reading = waitFor(
    'the work to end',
    async () => {
      const last = done;
      seen.push(await depthOf(broker, queue));
      return last;
    },
    { intervalMs: 20, timeoutMs: 120_000 },
  );
  await Promise.all([work.finally(() => (done = true)), reading]);
  return seen;
}

export function dueCount({ due }: QueueDepth): number {
  return due.reduce((sum, { count }) => sum + count, 0);
}

/** The real clock, which a test can put forward. Deadlines still take their real time. */
export function skippingClock(): Clock & { skip(ms: number): void } {
  let skipped = 0;
  return {
    ...systemClock,
    now: () => systemClock.now() + skipped,
    monotonic: () => systemClock.monotonic() + skipped,
    skip: (ms) => void (skipped += ms),
  };
}

export function edited(
  url: string,
  parts: Partial<Pick<URL, 'password' | 'port' | 'pathname' | 'username'>>,
) {
  return Object.assign(new URL(url), parts).href;
}
