import { once } from 'node:events';
import { celeryEnvironment, NEWEST_CELERY, type CeleryVersion } from '../../../rig/python.ts';
import { freshBroker, type BrokerKind } from '../../support/brokers/index.ts';
import { startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { startApp } from '../../support/worker.ts';
import { startPod, type PodOptions } from './pod.ts';

export type PoolType = 'prefork' | 'threads' | 'gevent' | 'eventlet' | 'solo';

/** One cell of the matrix. */
export interface Variant {
  broker: BrokerKind;
  celery?: CeleryVersion;
  pool?: PoolType;
  acksLate?: boolean;
  autoscale?: boolean;
  /** Valkey, or RabbitMQ 4 with quorum as the default queue type. */
  newest?: boolean;
}

export function describeVariant(variant: Variant): string {
  const { broker, celery = NEWEST_CELERY, pool = 'prefork', acksLate, autoscale } = variant;
  const server = variant.newest ? `newest ${broker}` : broker;
  const ack = acksLate ? 'late ack' : 'early ack';
  return [`Celery ${celery}`, pool + (autoscale ? ' with --autoscale' : ''), server, ack].join(
    ', ',
  );
}

export interface StageOptions {
  /** In place of a new broker. */
  brokerUrl?: string;
  /** The app's own settings, in the producer and in every worker. */
  settings?: Record<string, unknown>;
  /** More pip requirements. */
  extras?: string[];
}

export type Stage = Awaited<ReturnType<typeof setStage>>;

export function pythonFor(
  { celery, pool }: Pick<Variant, 'celery' | 'pool'>,
  extras: string[] = [],
) {
  const green = pool === 'gevent' || pool === 'eventlet';
  return celeryEnvironment(celery, green ? [pool, ...extras] : extras);
}

/** A broker, a ledger and a producer, and pods of one variant on demand. */
export async function setStage(variant: Variant, options: StageOptions = {}) {
  const { pool = 'prefork', acksLate, autoscale } = variant;
  const { settings, extras = [] } = options;
  await using parts = new AsyncDisposableStack();
  const python = await pythonFor(variant, extras);
  const brokerUrl =
    options.brokerUrl ?? parts.use(await freshBroker(variant.broker, variant.newest)).url;
  const ledger = parts.use(await startLedger());
  const app = { brokerUrl, python, settings };
  const producer = parts.use(await startProducer(app));
  const owned = parts.move();

  /** Returns the output. */
  async function runPython(...args: string[]): Promise<string> {
    const command = await startApp(args, app);
    await once(command.child, 'close');
    return command.output();
  }

  return {
    ...app,
    ledger,
    send: producer.send,
    steady: producer.steady,
    /** Of a pod with the default config. */
    slots: pool === 'solo' ? 1 : 2,
    async pod(more: Partial<PodOptions> = {}) {
      const args = [
        `--pool=${pool}`,
        ...(autoscale ? ['--autoscale=2,1'] : []),
        ...(more.args ?? []),
      ];
      return owned.use(await startPod({ ...app, ledger, acksLate, ...more, args }));
    },
    runPython,
    celery: (...args: string[]) => runPython('-m', 'celery', '-A', 'ledger_app', ...args),
    /** The hosts on which these tasks started, in order. */
    async hostsOf(ids: string[]) {
      const starts = await ledger.entries('start');
      return starts.filter(({ id }) => ids.includes(id)).map(({ host }) => host);
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
