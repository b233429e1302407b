// One side of a comparison: the witness app with a broker, a journal and workers of its own.
import { waitFor } from '../../../rig/wait.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { startWorker } from '../../support/worker.ts';
import { startPod, type Pod } from '../worker/pod.ts';
import { describeVariant, pythonFor, type Variant } from '../worker/stage.ts';
import { startClient, task } from './client.ts';
import { startJournal } from './journal.ts';

export interface Setting extends Omit<Variant, 'autoscale'> {
  /** On RabbitMQ. The default is classic queues. */
  quorum?: boolean;
}

export function describeSetting(setting: Setting): string {
  const queues = setting.quorum ? ', quorum queues' : '';
  return describeVariant(setting) + queues;
}

export interface WorkerShape {
  slots: number;
  /** By default all of the app's. */
  queues?: string[];
}

/** The task that ends every run. It belongs to no case. */
export const LAST_TASK = 'the last task';

export type Side = Awaited<ReturnType<typeof startSide>>;

export async function startSide(setting: Setting, shape: WorkerShape, isProbed: boolean) {
  const { broker, newest, quorum, acksLate, pool = 'prefork' } = setting;
  await using parts = new AsyncDisposableStack();
  const python = await pythonFor(setting);
  const brokerUrl = parts.use(await freshBroker(broker, newest)).url;
  const journal = parts.use(await startJournal());
  const queueType = broker === 'rabbitmq' ? (quorum ? 'quorum' : 'classic') : undefined;
  const env = { LEDGER_URL: journal.url, WITNESS_QUEUE_TYPE: queueType };
  const client = parts.use(await startClient({ brokerUrl, python, env }));
  await client.declareQueues();
  const owned = parts.move();
  const pods: Pod[] = [];
  const workers: { stop(): Promise<unknown>; output(): string }[] = [];

  async function addWorker(): Promise<void> {
    const host = `worker-${workers.length + 1}`;
    const options = { brokerUrl, python, env, acksLate, host, app: 'witness_app', ledger: journal };
    const args = [`--pool=${pool}`, ...(shape.queues ? [`--queues=${shape.queues.join()}`] : [])];
    if (isProbed) {
      args.push(`--concurrency=${shape.slots}`);
      const pod = owned.use(await startPod({ ...options, args }));
      pods.push(pod);
      workers.push({
        stop: () => pod.remove({ graceSeconds: 30 }),
        output: () => pod.worker.output(),
      });
    } else {
      workers.push(owned.use(await startWorker({ ...options, args, concurrency: shape.slots })));
    }
  }

  async function waitForCall(id: string, call: string): Promise<void> {
    const isThere = async () =>
      (await journal.entries()).some((entry) => entry.id === id && entry.call === call);
    await waitFor(`${call} of ${id}`, isThere, { intervalMs: 20 });
  }

  /** A worker that stops before its last hook and ack would leave a record that depends on luck. */
  async function waitUntilIdle(): Promise<void> {
    await waitFor('the workers to be idle', async () => {
      const active = await client.control('active', {}, workers.length);
      return active.flat().length === 0;
    });
    // Without an event loop, as with gevent, a worker sends its acks when a message wakes it.
    await client.send(task('echo', LAST_TASK, [], { queue: shape.queues?.[0] }));
    await waitForCall(LAST_TASK, 'task_postrun');
  }

  return {
    isProbed,
    client,
    journal,
    addWorker,
    waitForCall,
    waitUntilIdle,
    /** As Kubernetes stops each kind. Returns how they exited. */
    stopWorkers: () => Promise.all(workers.map((worker) => worker.stop())),
    faults: () => pods.flatMap((pod) => pod.faults()),
    output: () => workers.map((worker) => worker.output().slice(-3000)).join('\n'),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
