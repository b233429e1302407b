// What can be told about a worker from its template, before one has run.
import type { V1Container } from '@kubernetes/client-node';
import type { PoolSpec } from '../api/pool.ts';
import { isObject } from '../json/json.ts';
import { celeryCommand, queuesOf, workerLike, type CeleryCommand } from './celery-command.ts';
import { invocationsOf, type Invocation, type Values } from './invocations.ts';

type Command = Pick<V1Container, 'command' | 'args' | 'env'>;

export function workerContainer({ template, worker }: PoolSpec): V1Container {
  const { containers } = template.spec;
  const container = containers.find(({ name }) => name === (worker.container ?? name));
  if (!container) throw new Error('the pool has no worker container');
  return container;
}

/** The Celery workers that the command starts. */
export function workersIn(container: Command): CeleryCommand[] {
  return workersAmong(invocationsOf(container, literalValues(container)));
}

function workersAmong(invocations: Invocation[]): CeleryCommand[] {
  return invocations
    .flatMap((invocation) => celeryCommand(invocation) ?? [])
    .filter(({ subcommand }) => subcommand === 'worker');
}

/** The best guess at the queues, from -Q. */
export function queuesInCommand(container: Command): string[] | undefined {
  const lists = likelyWorkers(container).map(queuesOf);
  if (lists.length === 0 || lists.includes(undefined)) return undefined;
  return [...new Set(lists.flatMap((list) => list ?? []))];
}

/** One slot for each CPU that the container may use. Celery's own default is the node's cores. */
export function defaultConcurrency({ resources }: V1Container): number {
  const cpu = String(resources?.limits?.cpu ?? resources?.requests?.cpu ?? '');
  const cores = cpu.endsWith('m') ? Number(cpu.slice(0, -1)) / 1000 : Number(cpu);
  return Number.isFinite(cores) && cores > 0 ? Math.ceil(cores) : 1;
}

/** The best guess at the tasks that one pod runs at once. */
export function expectedSlots(spec: PoolSpec): number {
  const container = workerContainer(spec);
  const options = likelyWorkers(container).at(-1)?.options;
  if (options?.get('pool') === 'solo') return 1;
  const { maxConcurrency } = spec.worker;
  const candidates = [
    spec.worker.concurrency,
    spec.worker.settings?.worker_concurrency,
    // With maxConcurrency a worker begins at the lower number.
    options?.get('autoscale')?.split(',')[maxConcurrency ? 1 : 0],
    options?.get('concurrency'),
  ];
  const slots = candidates.map(Number).find((value) => Number.isInteger(value) && value > 0);
  return Math.min(slots ?? defaultConcurrency(container), maxConcurrency ?? Infinity);
}

/**
 * Every word that the command mentions, run or not. Pod templates depend on it, so a better
 * reading would restart pods. To learn what a command does, use workersIn.
 */
export function commandWords({ command, args }: Command): string[] {
  return [command, args]
    .flat()
    .flatMap((part) => (typeof part === 'string' ? part.split(/\s+/) : []))
    .map((word) => word.replaceAll(/["']/g, ''));
}

// Each visit to a pool asks, and its template stays the same object until it changes.
const readBefore = new WeakMap<Command, CeleryCommand[]>();

/** Or else what looks like one, such as `manage.py worker -Q a`. */
export function likelyWorkers(container: Command): CeleryCommand[] {
  let workers = readBefore.get(container);
  if (workers) return workers;
  const invocations = invocationsOf(container, literalValues(container));
  workers = workersAmong(invocations);
  if (workers.length === 0) {
    workers = invocations
      .filter((invocation) => !celeryCommand(invocation))
      .flatMap((invocation) => workerLike(invocation) ?? []);
  }
  readBefore.set(container, workers);
  return workers;
}

function literalValues({ env }: Command): Values {
  // A pool's template is not checked, so these can be anything.
  const variables = (Array.isArray(env) ? env : []).filter((item) => isObject(item));
  const values = new Map(variables.map((item) => [item.name, item.valueFrom ? null : item.value]));
  return (name) => {
    const value = values.get(name);
    return typeof value === 'string' && !value.includes('$') ? value : undefined;
  };
}
