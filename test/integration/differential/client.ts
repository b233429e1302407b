// Sends the witness app's messages, through test/apps/witness_app/client.py.
import { createInterface } from 'node:readline';
import { startApp, type AppOptions } from '../../support/worker.ts';

type Fields = Record<string, unknown>;

/** Celery's own JSON form of a task's call, or of a canvas. */
export interface Signature {
  task: string;
  args: unknown[];
  kwargs: Fields;
  options: Fields;
  subtask_type?: 'chain' | 'group' | 'chord';
  immutable?: boolean;
}

export function task(name: string, id: string, args: unknown[] = [], more: Fields = {}): Signature {
  const { kwargs = {}, ...options } = more;
  return { task: name, args, kwargs: kwargs as Fields, options: { task_id: id, ...options } };
}

function canvas(type: NonNullable<Signature['subtask_type']>, kwargs: Fields): Signature {
  return { task: `celery.${type}`, subtask_type: type, args: [], kwargs, options: {} };
}

export const chain = (...tasks: Signature[]) => canvas('chain', { tasks });
export const group = (...tasks: Signature[]) => canvas('group', { tasks });
export const chord = (header: Signature[], body: Signature) => canvas('chord', { header, body });

export type Client = Awaited<ReturnType<typeof startClient>>;

export async function startClient(options: AppOptions) {
  const python = await startApp(['-m', 'witness_app.client'], options);
  const answers = createInterface(python.child.stdout)[Symbol.asyncIterator]();

  async function ask(...request: [action: string, ...parameters: unknown[]]) {
    python.child.stdin.write(`${JSON.stringify(request)}\n`);
    const { value: line, done } = await answers.next();
    if (done) throw new Error(`The client ended:\n${python.output().slice(-4000)}`);
    const { value, error } = JSON.parse(line);
    if (error) throw new Error(`The client could not ${request[0]}: ${error}`);
    return value;
  }

  return {
    declareQueues: (): Promise<void> => ask('declare'),
    async send(...signatures: Signature[]): Promise<void> {
      for (const signature of signatures) await ask('apply', signature);
    },
    /** The options are those of kombu's `publish`. By default it goes to the queue `celery`. */
    publish: (body: unknown, options: Fields): Promise<void> =>
      ask('publish', body, { routing_key: 'celery', ...options }),
    /** Returns the answers of this many workers. */
    control: (command: string, parameters: Fields = {}, workers = 1): Promise<unknown[]> =>
      ask('control', command, parameters, workers),
    takeAll: (): Promise<{ id: string; queue: string }[]> => ask('take_all'),
    async [Symbol.asyncDispose]() {
      await python.kill();
    },
  };
}
