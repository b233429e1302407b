import { Redis } from 'ioredis';
import { waitFor, type WaitOptions } from '../../rig/wait.ts';
import { startRedis } from './brokers/redis.ts';

/** One line of the ledger, as test/apps/ledger_app/ledger.py writes it. */
export interface LedgerEntry {
  event: 'start' | 'end' | 'error';
  id: string;
  task: string;
  /** The worker's host name. On the cluster that is its pod's name. */
  host: string;
  pid: number;
  /** Milliseconds since the Unix epoch. */
  time: number;
  redelivered: boolean;
  acksLate: boolean;
  queue: string;
  /** The exception's class, for an `error`. */
  error?: string;
  [detail: string]: unknown;
}

/** What the app heard of a task, or did, outside a task's run. */
export interface LedgerNote {
  /** Such as task_failure or errback. */
  what: string;
  id: string;
  error: string;
  time: number;
  args?: unknown[];
}

/** The result of a task whose worker died. */
export const LOST = 'FAILURE WorkerLostError';

export type Ledger = Awaited<ReturnType<typeof startLedger>>;

/** A record of which tasks really ran, in a Redis of its own so that it outlives a broker outage. */
export async function startLedger({ host }: { host?: string } = {}) {
  const server = await startRedis({ host });
  const client = new Redis(server.url);
  const known: LedgerEntry[] = [];

  async function entries(event?: LedgerEntry['event']): Promise<LedgerEntry[]> {
    const from = known.length;
    const lines = await client.lrange('ledger', from, -1);
    lines.forEach((line, index) => (known[from + index] = JSON.parse(line)));
    return known.filter((entry) => event === undefined || entry.event === event);
  }

  /** Waits for the event from each of these tasks, or from this many, and returns those entries. */
  function waitForEvent(event: LedgerEntry['event']) {
    return (tasks: readonly string[] | number, options?: WaitOptions) => {
      const ids = typeof tasks === 'number' ? undefined : new Set(tasks);
      const wanted = ids?.size ?? (tasks as number);
      const check = async () => {
        const found = (await entries(event)).filter(({ id }) => ids?.has(id) ?? true);
        const count = new Set(found.map(({ id }) => id)).size;
        if (count < wanted) throw new Error(`only ${count} did`);
        return found;
      };
      return waitFor(`${wanted} tasks to ${event}`, check, { timeoutMs: 60_000, ...options });
    };
  }

  /** Throws unless each of these tasks started once and ended once. */
  async function expectRanOnce(ids: readonly string[]): Promise<void> {
    if (ids.length === 0) throw new Error('There are no tasks to check');
    const byId = Map.groupBy(await entries(), ({ id }) => id);
    const wrong = ids.flatMap((id) => {
      const history = byId.get(id) ?? [];
      if (history.map(({ event }) => event).join() === 'start,end') return [];
      return `${id}: ${history.map((e) => `${e.event} on ${e.host}`).join(', ') || 'never started'}`;
    });
    if (wrong.length === 0) return;
    const examples = wrong.slice(0, 20).join('\n');
    throw new Error(`${wrong.length} of ${ids.length} tasks did not run once:\n${examples}`);
  }

  /** For an app whose result_backend is this Redis too: "SUCCESS", or "FAILURE SomeError". */
  async function resultsOf(ids: readonly string[]): Promise<string[]> {
    const stored = await client.mget(ids.map((id) => `celery-task-meta-${id}`));
    return stored.map((text) => {
      const { status = 'PENDING', result } = JSON.parse(text ?? '{}');
      return status === 'FAILURE' ? `${status} ${result.exc_type}` : status;
    });
  }

  async function waitForResults(ids: readonly string[], wanted: string, options?: WaitOptions) {
    const check = async () => {
      const others = (await resultsOf(ids)).filter((result) => result !== wanted);
      if (others.length > 0) throw new Error(`some are ${[...new Set(others)].join(', ')}`);
      return true;
    };
    await waitFor(`${ids.length} times ${wanted}`, check, { timeoutMs: 90_000, ...options });
  }

  async function dispose(): Promise<void> {
    client.disconnect();
    await server.dispose();
  }

  return {
    /** For a worker's LEDGER_URL. */
    url: server.url,
    entries,
    notes: async (): Promise<LedgerNote[]> =>
      (await client.lrange('notes', 0, -1)).map((line) => JSON.parse(line)),
    resultsOf,
    waitForResults,
    /** How often each of these has started. */
    async startsOf(ids: readonly string[]): Promise<number[]> {
      const starts = Map.groupBy(await entries('start'), ({ id }) => id);
      return ids.map((id) => starts.get(id)?.length ?? 0);
    },
    keys: (pattern: string) => client.keys(pattern),
    waitForStarts: waitForEvent('start'),
    waitForEnds: waitForEvent('end'),
    waitForErrors: waitForEvent('error'),
    expectRanOnce,
    /** Lets the `hold` tasks at this gate end, now and from now on. */
    release: (gate = 'default') => client.sadd('released', gate),
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
}
