import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { type AppOptions, startApp } from './worker.ts';

export interface SendOptions {
  count?: number;
  args?: unknown[];
  kwargs?: Record<string, unknown>;
  /** The rest goes to Celery's `send_task`: queue, priority, countdown, expires and so on. */
  [option: string]: unknown;
}

export type Producer = Awaited<ReturnType<typeof startProducer>>;

/** A real Celery client. It stays running, so that sending takes no longer than Celery does. */
export async function startProducer(options: AppOptions) {
  // With confirms, a task that was sent is one that the broker has.
  const transport = {
    confirm_publish: true,
    ...(options.settings?.broker_transport_options as object),
  };
  const settings = { ...options.settings, broker_transport_options: transport };
  const client = await startApp(['-m', 'ledger_app.producer'], { ...options, settings });
  const answers = createInterface(client.child.stdout)[Symbol.asyncIterator]();
  let disposed = false;

  async function nextAnswer(): Promise<string[]> {
    const { value, done } = await answers.next();
    if (done) throw new Error(`The producer ended:\n${client.output().slice(-4000)}`);
    const { ids, error } = JSON.parse(value);
    if (error) throw new Error(`The producer could not send: ${error}`);
    return ids;
  }

  /** Sends one task or `count` of them, and returns their ids. */
  function send(task: string, { count = 1, args = [], kwargs = {}, ...rest }: SendOptions = {}) {
    client.child.stdin.write(`${JSON.stringify({ task, count, args, kwargs, options: rest })}\n`);
    return nextAnswer();
  }

  /** Sends tasks at a steady rate, until `stop` is called. That returns all their ids. */
  function steady(task: string, { perSecond, ...rest }: SendOptions & { perSecond: number }) {
    const ids: string[] = [];
    const start = performance.now();
    let stopped = false;
    const sending = (async () => {
      for (let sent = 1; !stopped && !disposed; sent++) {
        ids.push(...(await send(task, rest)));
        await delay(Math.max(start + (sent * 1000) / perSecond - performance.now(), 0));
      }
    })();
    // A failure is reported by `stop`.
    sending.catch(() => {});
    return {
      ids,
      async stop(): Promise<string[]> {
        stopped = true;
        await sending;
        return ids;
      },
    };
  }

  async function dispose(): Promise<void> {
    disposed = true;
    await client.kill();
  }

  await nextAnswer();
  const revoke = (ids: string[]) => send('revoke', { args: ids });
  return { send, revoke, steady, dispose, [Symbol.asyncDispose]: dispose };
}
