// A real operator, broker and workers, with the test in the kubelet's part.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { TestContext } from 'vitest';
import { celeryEnvironment } from '../../../rig/python.ts';
import { waitFor } from '../../../rig/wait.ts';
import { startPod, type PodOptions } from '../../integration/worker/pod.ts';
import type { Variant } from '../../integration/worker/stage.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { startLedger } from '../../support/ledger.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { freePort } from '../../support/ports.ts';
import { startProducer, type SendOptions } from '../../support/producer.ts';
import { startWorker, type WorkerOptions } from '../../support/worker.ts';
import { registerPod, sidecarTokenOf } from '../fake-pod.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

export const KIND = 'CeleryWorkerPool';
export const PATIENTLY = { timeoutMs: 90_000, intervalMs: 200 };
export const PLAIN = { queue: 'plain' };

export interface SiteOptions {
  /** Fields of the pool's spec. */
  pool?: object;
  transportOptions?: Record<string, unknown>;
  /** In place of a new broker of the variant's kind. */
  broker?: { url: string; python?: string };
  /** More pip requirements. */
  extras?: string[];
  /** More settings of the app, in the producer and in every worker. */
  settings?: Record<string, unknown>;
}

export type Site = Awaited<ReturnType<typeof startSite>>;

function countCopies(folder: string): number {
  const notes = readFileSync(join(folder, 'journal'), 'utf8').matchAll(
    /\["(\d+)",0,(null|\{"copied":\d\})\]/g,
  );
  const latest = new Map([...notes].map(([, key, note]) => [key, note]));
  return [...latest.values()].filter((note) => note === '{"copied":1}').length;
}

export async function startSite(context: TestContext, variant: Variant, options: SiteOptions = {}) {
  const { pool: poolType = 'prefork', acksLate } = variant;
  const { transportOptions, extras = [] } = options;
  const parts = new AsyncDisposableStack();
  context.onTestFinished(() => parts.disposeAsync());
  const isGreen = poolType === 'gevent' || poolType === 'eventlet';
  const python =
    options.broker?.python ??
    (await celeryEnvironment(variant.celery, isGreen ? [poolType, ...extras] : extras));
  const brokerUrl = (options.broker ?? parts.use(await freshBroker(variant.broker, variant.newest)))
    .url;
  const ledger = parts.use(await startLedger());
  const settings = {
    result_backend: ledger.url,
    broker_transport_options: transportOptions,
    ...options.settings,
  };
  const app = { brokerUrl, python, settings };
  const { send, revoke } = parts.use(await startProducer(app));
  const { namespace, operator } = await namespaceWithOperator(context);
  const slots = poolType === 'solo' ? 1 : 4;
  await namespace.apply(brokerManifest({ url: brokerUrl, transportOptions }));
  await namespace.apply(poolManifest({ worker: { concurrency: slots }, ...options.pool }));
  await namespace.waitForCondition('CeleryBroker', 'default');

  /** A pod of the pool's template. Its worker is started again whenever it ends. */
  async function pod({
    deployment = 'shop',
    ...more
  }: Partial<PodOptions> & { deployment?: string } = {}) {
    const host = more.host ?? `shop-${randomUUID().slice(0, 5)}`;
    const address = { host: '127.0.0.1', port: await freePort() };
    const { metadata, spec } = await registerPod(namespace, deployment, host, address.port);
    const valueOf = (name: string) =>
      spec.containers[0].env.find((variable: any) => variable.name === name).value;
    const processes = await startPod({
      ...app,
      ledger,
      acksLate,
      host,
      address,
      token: await sidecarTokenOf(namespace, 'shop'),
      ...more,
      args: [`--pool=${poolType}`],
      config: { ...JSON.parse(valueOf('CELERY_OPERATOR_CONFIG')), ...more.config },
      env: {
        CELERY_OPERATOR_POOL_ID: valueOf('CELERY_OPERATOR_POOL_ID'),
        CELERY_OPERATOR_POD_UID: metadata.uid,
        ...more.env,
      },
    });

    let isEnding = false;
    let restarts = 0;
    const restarting = (async () => {
      for (await processes.worker.exited; !isEnding; await processes.worker.exited) {
        await processes.worker.kill();
        const terminated = { exitCode: 137, reason: 'Error', finishedAt: new Date().toISOString() };
        const status = { name: 'worker', image: '', imageID: '', ready: true };
        const containerStatuses = [
          { ...status, restartCount: ++restarts, lastState: { terminated } },
        ];
        await namespace.patchStatus('Pod', host, { containerStatuses });
        // No container starts, and loads its app, in the second in which the last one ended.
        await delay(1000);
        if (!isEnding) await processes.restartWorker();
      }
    })();
    const end = async () => {
      isEnding = true;
      await processes.worker.kill();
      await restarting;
      await processes.dispose();
    };
    parts.defer(end);
    parts.defer(() => {
      if (context.task.result?.state === 'fail')
        console.error(`${host}: ${processes.worker.output().slice(-3000)}`);
    });
    const forget = () => namespace.delete('Pod', host, { gracePeriodSeconds: 0 });

    return Object.assign(processes, {
      restarts: () => restarts,
      /** Until the worker's journal says that the broker has copies of so many running tasks. */
      waitForCopies: (count: number) =>
        waitFor(
          `${count} tasks to be copied`,
          () =>
            countCopies(join(processes.directory, 'workers', processes.state().instance)) === count,
          PATIENTLY,
        ),
      /** The API server's object goes, and the processes stay. */
      forget,
      /** The processes end, and the API server hears nothing. */
      end,
      vanish: () => end().then(forget),
      loseNode: () =>
        namespace.patchStatus('Pod', host, {
          conditions: [
            { type: 'Ready', status: 'False', lastTransitionTime: new Date().toISOString() },
          ],
        }),
      async leave() {
        isEnding = true;
        await processes.remove();
        await forget();
      },
    });
  }

  /** A worker without the probe. By default it has the queue PLAIN to itself. */
  async function plainWorker(more: Partial<WorkerOptions> = {}) {
    const shape = { concurrency: slots, queues: [PLAIN.queue], args: [`--pool=${poolType}`] };
    return parts.use(await startWorker({ ...app, ledger, acksLate, ...shape, ...more }));
  }

  const findEvent = async (reason: string, text = '') =>
    (await namespace.events('shop')).find((e) => e.reason === reason && e.message.includes(text));

  return {
    ...app,
    namespace,
    operator,
    ledger,
    send,
    revoke,
    slots,
    pod,
    plainWorker,
    /** Sends the same to the pool and to the plain worker. */
    sendToBoth: async (task: string, more: SendOptions = {}) => ({
      probed: await send(task, more),
      plain: await send(task, { ...more, ...PLAIN }),
    }),
    findEvent,
    waitForEvent: (reason: string, text?: string) =>
      waitFor(`the Event ${reason} ${text ?? ''}`, () => findEvent(reason, text), PATIENTLY),
    waitForResults: ledger.waitForResults,
    waitForMetric: (name: string, value: number, label = '') =>
      waitFor(
        `${name} to be ${value}`,
        async () =>
          new RegExp(`^${name}\\{.*${label}.*\\} ${value}$`, 'm').test(await operator.metrics()),
        PATIENTLY,
      ),
    waitForSetAside: (tasks: number) =>
      namespace.waitForObject(
        KIND,
        'shop',
        ({ status }) => (status?.setAside?.[0]?.tasks ?? 0) === tasks,
        PATIENTLY,
      ),
  };
}
