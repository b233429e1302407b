// What a pool says of its releases and of its tasks' failures.
import type { PoolStatus } from '../../../api/pool.ts';
import type { RolloutSpec } from '../../../api/pool-rollout.ts';
import { progressing, ready, stalled, timestamp } from '../../../kube/conditions.ts';
import type { ConditionDraft } from '../../../kube/conditions.ts';
import type { KubeEvent } from '../../../kube/events.ts';
import type { Warning } from '../../../reasons/warning.ts';
import { ANY_TASK } from '../../../releases/evidence.ts';
import type { Regression } from '../../../releases/trial.ts';
import { parseDuration } from '../../../time/duration.ts';
import type { Rollout } from '../rollout.ts';

function describe({ task, exception, percent, percentBefore }: Regression): string {
  const before = `against ${percentBefore}% with the template before`;
  if (task === ANY_TASK) return `a task kills its worker, ${before}`;
  const how = exception === undefined ? 'takes far too long' : `fails with ${exception}`;
  return `task ${task} ${how} in ${percent}% of its runs, ${before}`;
}

function waysOn(pool: string): string {
  return `To go on, change the template, or run \`celery-operator promote ${pool}\` to release it after all`;
}

/** Undefined where the pods' own state says all. */
export function releaseConditions(
  pool: string,
  { held, templateHash, fallbackHash, trial }: Rollout,
  spec: RolloutSpec,
): ConditionDraft[] | undefined {
  const meanwhile = `Template ${fallbackHash} does the work`;
  if (held === 'RolledBack') {
    return stalled(
      'RolledBack',
      `Release ${templateHash} was rolled back. ${meanwhile}. ${waysOn(pool)}`,
    );
  }
  if (held === 'Halted') {
    const cause =
      trial?.result === 'Halted' && trial.worst
        ? describe(trial.worst)
        : "the probe does not work in its pod, so its tasks cannot be metered (see that pod's log)";
    return stalled(
      'RolloutHalted',
      `Release ${templateHash} is halted: ${cause}. ${meanwhile}. ${waysOn(pool)}`,
    );
  }
  if (held !== 'OnTrial' || trial?.startedAt === undefined) return undefined;
  const [first, last] = [spec.duration, spec.maxDuration].map((duration) =>
    timestamp(Date.parse(trial.startedAt ?? '') + parseDuration(duration)),
  );
  const until = `until ${first}, or with little traffic ${last}`;
  return progressing(
    'OnTrial',
    `Release ${templateHash} is on trial in one pod ${until}. ${meanwhile}`,
  );
}

/** For a pool that is otherwise ready. */
export function readyNote(
  { held, trial }: Rollout,
  movingFrom?: string,
): ConditionDraft | undefined {
  if (movingFrom !== undefined) {
    const message = `The broker's address has changed. Workers stay at ${movingFrom} until no task is left there`;
    return ready('MovingBroker', message);
  }
  if (held === 'OnTrial')
    return ready('Untried', 'The trial of this template begins once the pool has a pod');
  if (trial?.result !== 'TooLittleTraffic') return undefined;
  return ready(
    'Unjudged',
    'The pool works, but this release had too little traffic in its trial to be judged',
  );
}

export function releaseEvent(before: Rollout | undefined, after: Rollout): KubeEvent | undefined {
  const { templateHash, fallbackHash, held, trial } = after;
  const was = before?.templateHash === templateHash ? before : undefined;
  const release = `Release ${templateHash}`;
  if (held === 'CannotStart' && was?.held !== held) {
    const message = `${release} cannot start, so the pool scales with template ${fallbackHash} while one pod keeps trying`;
    return { type: 'Warning', reason: 'FellBack', message };
  }
  if (trial?.result === 'Promoted' && (was?.trial?.result !== 'Promoted' || (was.held && !held))) {
    return { type: 'Normal', reason: 'Promoted', message: `${release} was promoted by hand` };
  }
  if (was?.held !== 'OnTrial' || held !== undefined || trial?.result === undefined)
    return undefined;
  const how =
    trial.result === 'Passed'
      ? 'has passed its trial'
      : 'passes, with too little traffic to judge it';
  const message = `${release} ${how}: ${trial.comparedRuns ?? 0} runs were compared`;
  return { type: 'Normal', reason: 'TrialPassed', message };
}

export function taskWarnings(
  pool: string,
  rollout: Rollout | undefined,
  { failingTasks = [], stuckTasks }: Pick<PoolStatus, 'failingTasks' | 'stuckTasks'>,
): Warning[] {
  const warnings: Warning[] = [];
  if (rollout?.regression && !rollout.held) {
    const message = `Since release ${rollout.templateHash}, ${describe(rollout.regression)}; to go back, run \`celery-operator rollback ${pool}\``;
    warnings.push({ reason: 'TasksFailing', message });
  } else if (failingTasks.length > 0) {
    const tasks = failingTasks.map((each) => `${each.task} (${each.percent}%, ${each.exception})`);
    const message = `Most runs fail of ${tasks.join(', ')}; see the workers' logs`;
    warnings.push({ reason: 'TasksFailing', message });
  }
  if (!stuckTasks) return warnings;
  const message = `Every slot is held by a task that is far beyond its usual time (${stuckTasks.join(', ')}); find what they wait for, and give them a time limit`;
  return [...warnings, { reason: 'TasksStuck', message }];
}
