// Every way in which the probe is meant to change what an app sees. The manual states each.
// A case that is named here must differ in exactly this way, and any other not at all.
import type { Case, Endings } from './case.ts';
import type { Differences } from './compare.ts';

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

export const intendedFor = ({ name }: Pick<Case, 'name'>): Intended | undefined => INTENDED[name];
