// Every way in which the probe is meant to change what an app sees. The manual states each.
// A case that is named here must differ in exactly this way, and any other not at all.
import type { Case, Endings } from './case.ts';
import type { Differences } from './compare.ts';
import type { Setting } from './side.ts';

interface Intended {
  differences: Differences;
  /** In place of the case's own, for those tasks that end in another way. */
  probedEndings?: Endings;
}

const INTENDED: Record<string, Intended> = {
  // docs/recovery.md, "A task of the next release": it is kept for a worker that has it, and goes
  // back to its queue when this one stops.
  'a task of an unknown name': {
    probedEndings: { unknown: { runs: 0, state: 'PENDING' } },
    differences: {
      'unknown: of_next_release in worker': { plain: 'task_unknown', probed: '' },
      'unknown: state': { plain: 'FAILURE NotRegistered', probed: 'PENDING' },
      'unknown: left in': { plain: [], probed: ['celery'] },
    },
  },

  // docs/workers.md, "Adaptive prefetch": a new worker takes only what can start at once. So the
  // broker still has the waiting tasks, and puts the urgent one before them.
  'an urgent task behind a busy slot': {
    differences: {
      order: { plain: 'busy waiting urgent', probed: 'busy urgent waiting' },
    },
  },
};

// docs/rabbitmq.md, "What the probe changes": the task runs again as a copy, and so uses up none of
// a quorum queue's deliveries.
const withoutDeliveryCount = (task: string): Intended => ({
  differences: Object.fromEntries(
    [
      'worker: task_received 2: headers.',
      'child: run 2: ',
      'child: run 2: headers.',
      'child: run 2: properties.application_headers.',
    ].map((where) => [`a: ${task} in ${where}x-delivery-count`, { plain: 1, probed: undefined }]),
  ),
});

const ON_QUORUM_QUEUES: Record<string, Intended> = {
  'a lost child with reject_on_worker_lost': withoutDeliveryCount('die_once_requeued'),
  'a lost child whose Request frees a lock': withoutDeliveryCount('die_once_locked'),
};

export function intendedFor({ name }: Pick<Case, 'name'>, setting?: Setting): Intended | undefined {
  return (setting?.quorum && ON_QUORUM_QUEUES[name]) || INTENDED[name];
}
