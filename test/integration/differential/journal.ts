// What the witness app saw, and its results, in a Redis apart from the broker.
import { Redis } from 'ioredis';
import { startRedis } from '../../support/brokers/index.ts';

/** One line, as test/apps/witness_app/journal.py writes it. */
export interface Entry {
  id: string;
  /** The task's name, its retry and the process. Only calls of one strand have a fixed order. */
  strand: string;
  /** `run`, or the name of a hook or a signal. */
  call: string;
  details: Record<string, any>;
}

/** As Celery's backend stores it. */
export type Result = { status: string } & Record<string, any>;

const RESULT_PREFIX = 'celery-task-meta-';

/** What differs between any two runs of one app, and what stands in its place. */
const ARBITRARY: [RegExp, string][] = [
  [/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, '<uuid>'],
  [/\bgen\d+@/g, 'gen<pid>@'],
  // Only a clock gives microseconds. The times that a case states have none, and are compared.
  [/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}/g, '<time>'],
  [/\bJob: \d+/g, 'Job: <number>'],
];

function parse(json: string) {
  return JSON.parse(ARBITRARY.reduce((text, [what, mark]) => text.replace(what, mark), json));
}

export type Journal = Awaited<ReturnType<typeof startJournal>>;

export async function startJournal() {
  const server = await startRedis();
  const redis = new Redis(server.url);
  const known: Entry[] = [];

  return {
    url: server.url,
    async entries(): Promise<Entry[]> {
      const from = known.length;
      const lines = await redis.lrange('journal', from, -1);
      lines.forEach((line, index) => (known[from + index] = parse(line)));
      return known;
    },
    /** By task id. */
    async results(): Promise<Map<string, Result>> {
      const keys = await redis.keys(`${RESULT_PREFIX}*`);
      const stored = keys.length > 0 ? await redis.mget(keys) : [];
      return new Map(keys.map((key, i) => [key.slice(RESULT_PREFIX.length), parse(stored[i]!)]));
    },
    /** Lets the tasks that wait at this gate go on, now and from now on. */
    open: (gate: string) => redis.sadd('open gates', gate),
    async [Symbol.asyncDispose]() {
      redis.disconnect();
      await server.dispose();
    },
  };
}
