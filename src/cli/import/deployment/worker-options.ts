// What the worker's command asks of Celery, and what a pool makes of that.
import type { V1Container } from '@kubernetes/client-node';
import { queuesOf } from '../../../manifests/celery-command.ts';
import { commandWords, defaultConcurrency } from '../../../manifests/worker-command.ts';
import { plainText } from './environment.ts';
import { notesOf, type Part } from './part.ts';
import type { Worker } from './recognise.ts';
import type { QueueTrigger } from './triggers.ts';

const LEARNS = 'the pool starts one worker to learn them';

export function optionsPart(worker: Worker, triggers: QueueTrigger[], follow: boolean): Part {
  const { command, environment } = worker;
  const sure = sureQueues(worker);
  const has = (option: string): boolean => command?.options.has(option) ?? false;
  const watched = triggers.flatMap(({ queue }) => queue ?? []);
  const strays = sure ? watched.filter((queue) => !sure.includes(queue)) : [];
  return {
    // Those of a pool win over the command's, so they would undo a chart's later change.
    fields: { queues: follow ? undefined : sure },
    notes: notesOf(
      !sure &&
        (has('queues') || command?.openEnded || environment.has('CELERY_WORKER_QUEUES')
          ? `the command's queues are not spelt out beyond doubt, so ${LEARNS}`
          : `the command names no queues, so ${LEARNS}`),
      sure && follow && `the queues are the source's to change, so ${LEARNS}`,
      strays.length > 0 &&
        `KEDA watches ${strays.map((queue) => JSON.stringify(queue)).join(', ')}, which -Q does not name; if the app adds a prefix, set global_keyprefix or queue_name_prefix in the CeleryBroker's transportOptions`,
      concurrencyNote(worker),
      beatNote(worker),
      (has('purge') || has('discard')) &&
        'with --purge, each new pod deletes the tasks that it was started for; remove it',
      has('detach') && 'with --detach, the container does not end when the worker does; remove it',
    ),
  };
}

/** A pool's queues win over the command's, so a wrong list is worse than none. */
function sureQueues({ command, writtenCommand, environment }: Worker): string[] | undefined {
  if (!command || command.doubtful || command.openEnded || command.repeated) return undefined;
  if (environment.has('CELERY_WORKER_EXCLUDE_QUEUES')) return undefined;
  const queues = queuesOf(command);
  // If a variable names them, it should go on doing so.
  const written = writtenCommand && queuesOf(writtenCommand);
  return queues?.join() === written?.join() ? queues : undefined;
}

function concurrencyNote({ command, container, environment }: Worker): string | undefined {
  const { options = new Map<string, string>() } = command ?? {};
  const isSet =
    (options.has('concurrency') && options.get('concurrency') !== '0') ||
    options.has('autoscale') ||
    options.get('pool') === 'solo' ||
    environment.has('CELERY_WORKER_CONCURRENCY');
  if (isSet) return undefined;
  const slots = defaultConcurrency(container as V1Container);
  return `unless the app or its script sets a concurrency, each pod now runs ${slots} ${slots === 1 ? 'task' : 'tasks'} at once, not one for each of the node's cores; set worker.concurrency`;
}

function beatNote({ command, container, environment }: Worker): string | undefined {
  const harm = 'so each pod would send every task, and at zero none is sent';
  if (command?.options.has('beat')) {
    return `the worker runs beat, ${harm}; remove -B and use import beat`;
  }
  const variable = environment.names.find(
    (name) =>
      /(?:WORKER|EMBED(?:DED)?|WITH)_BEAT(?:_ENABLED)?$/.test(name) &&
      /^(?:true|1|yes|on)$/i.test(plainText(environment.get(name)) ?? ''),
  );
  // Celery's own options are known, so these are a script's or another program's.
  const words = command ? [] : commandWords(container);
  const word = words
    .map((w) => /^(?:-B|--beat)$|with[-_]?(?:beat|scheduler)/i.exec(w)?.[0])
    .find(Boolean);
  const sign = variable ?? word;
  return sign && `by ${sign}, the worker seems to run beat, ${harm}; run beat by itself`;
}
