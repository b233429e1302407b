// Names and ids of tasks are the only text of a pod's in these, and each is quoted.
import type { KubeEvent } from '../../kube/events.ts';
import type { RECOVERY_COUNTS, RecoveryState, TaskMention } from '../../protocol/worker-state.ts';
import type { Reason } from '../../reasons/catalogue.ts';

const MOST_NAMED = 5;

function nameTask({ name, id }: Pick<TaskMention, 'name' | 'id'>): string {
  return JSON.stringify(`${name.slice(0, 100)}[${id.slice(0, 64)}]`);
}

function tasks(count: number): string {
  return count === 1 ? '1 task' : `${count} tasks`;
}

export function workerLostEvent(loss: {
  instance: string;
  podName?: string;
  cause: string;
  running: TaskMention[];
  returned: number;
}): KubeEvent {
  const { instance, podName, cause, running, returned } = loss;
  const more = running.length > MOST_NAMED ? ' and more' : '';
  const named = running.slice(0, MOST_NAMED).map(nameTask).join(', ');
  const parts = [
    `${podName === undefined ? 'A worker' : `The worker in pod ${podName}`} ${cause}`,
    running.length > 0 ? `, while it ran ${named}${more}. ` : '. ',
    returned > 0 ? `${tasks(returned)} went back to the broker. ` : '',
    'Each task that it had started runs again or is recorded as failed',
  ];
  return { type: 'Warning', reason: 'WorkerLost', message: parts.join(''), once: instance };
}

export function quarantineShrankEvent(quarantine: string, count: number): KubeEvent {
  const message = `${tasks(count)} left ${quarantine} with no replay. Unless someone purged it, the broker drops them: on RabbitMQ by a policy with a message TTL or a length limit, which rabbitmqctl list_queues name policy operator_policy names, and elsewhere by its retention`;
  return { type: 'Warning', reason: 'QuarantineShrank', message };
}

/** For what a worker has done between two of its states. */
export function outcomeEvents(
  podName: string,
  instance: string,
  before: RecoveryState,
  after: RecoveryState,
): KubeEvent[] {
  const pod = `Pod ${podName}`;
  const counted = (
    count: (typeof RECOVERY_COUNTS)[number],
    reason: Reason,
    describe: (what: string) => string,
  ): KubeEvent[] => {
    if (after[count] <= before[count]) return [];
    const type = count === 'replayed' ? 'Normal' : 'Warning';
    // One Event whose count rises, since these can come by the thousand.
    return [{ type, reason, message: `${pod} ${describe(tasks(after[count] - before[count]))}` }];
  };
  const lastChild = before.lostChildren.at(-1)?.number ?? 0;
  return [
    ...after.lostChildren
      .filter(({ number }) => number > lastChild)
      .map((child): KubeEvent => ({
        type: 'Warning',
        reason: 'WorkerLost',
        message: `A process of the worker in pod ${podName} ${child.outOfMemory ? 'ran out of memory' : 'died'}, while it ran ${nameTask(child)}`,
        once: `${instance} ${child.number}`,
      })),
    ...counted(
      'failed',
      'TasksLost',
      (what) => `recorded ${what} as failed, whose worker had died`,
    ),
    ...counted('setAside', 'TasksSetAside', (what) => `set ${what} aside; see its log`),
    ...counted(
      'notSetAside',
      'TasksNotSetAside',
      (what) =>
        `recorded ${what} as failed, but could not keep the message; see its log, and replay or purge the quarantine if it is full`,
    ),
    ...counted('replayed', 'TasksReplayed', (what) => `returned ${what} from a quarantine`),
  ];
}
