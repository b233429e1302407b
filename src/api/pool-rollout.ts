import { z } from 'zod';
import { matchesWildcards } from '../support/wildcards.ts';
import { tryParseDuration } from '../time/duration.ts';
import { celDuration, positiveDuration } from './fields.ts';
import { GROUP } from './names.ts';
import { withRules } from './rules.ts';

const names = z.array(z.string().min(1).max(255)).max(100);

export const rolloutSpec = withRules(
  z.object({
    onRegression: z
      .enum(['Warn', 'Halt'])
      .default('Warn')
      .describe(
        'Warn rolls a new template out, and warns if its tasks fail clearly more. Halt first tries it in one pod, and keeps the last good template at work if they do.',
      ),
    duration: positiveDuration
      .default('5m')
      .describe('With Halt: how long a good release stays on trial.'),
    maxDuration: positiveDuration
      .default('15m')
      .describe(
        'With Halt: a release passes then, if there was too little traffic to judge it. Failures that begin later are not blamed on a release.',
      ),
    ignoreTasks: names
      .optional()
      .describe('Names of tasks that are neither judged nor warned of. * stands for any text.'),
    ignoreExceptions: names
      .optional()
      .describe('Class names of exceptions that are no failure, without their module.'),
  }),
  [
    {
      cel: `${celDuration('self.duration')} <= ${celDuration('self.maxDuration')}`,
      holds: ({ duration, maxDuration }) =>
        (tryParseDuration(duration) ?? 0) <= (tryParseDuration(maxDuration) ?? Infinity),
      field: 'maxDuration',
      message: 'must be at least duration; raise it',
    },
  ],
);

export type RolloutSpec = z.output<typeof rolloutSpec>;

export const DEFAULT_ROLLOUT: RolloutSpec = rolloutSpec.parse({});

export function ignoresTask({ ignoreTasks = [] }: RolloutSpec, name: string): boolean {
  return ignoreTasks.some((pattern) => matchesWildcards(pattern, name));
}

export function ignoresException({ ignoreExceptions = [] }: RolloutSpec, name: string): boolean {
  return ignoreExceptions.some((pattern) => matchesWildcards(pattern, name));
}

/** On a pool: ACTION/TEMPLATE_HASH/NONCE. It counts once, and only for that template. */
export const RELEASE_ANNOTATION = `${GROUP}/release`;
export type ReleaseAction = 'promote' | 'rollback';

export function releaseRequest(action: ReleaseAction, templateHash: string, nonce: string): string {
  return `${action}/${templateHash}/${nonce}`;
}

export function actionIn(request: string, templateHash: string): ReleaseAction | undefined {
  const actions = ['promote', 'rollback'] as const;
  return actions.find((action) => request.startsWith(releaseRequest(action, templateHash, '')));
}

const failureFields = {
  task: z.string().describe("The task's name."),
  exception: z.string().optional().describe('The class. Absent for runs that take too long.'),
  percent: z.int().describe('The share of its runs that went so, when it was noticed.'),
};

const regression = z.object({
  ...failureFields,
  percentBefore: z.int().describe('That share with the template before.'),
});

export const failingTask = z.object(failureFields);

const logs = z.array(z.number()).describe('Logarithms, one for each of the odds that are tested.');

const trial = z.object({
  startedAt: z.string().optional().describe('When its first pod was ready.'),
  result: z
    .enum(['Passed', 'TooLittleTraffic', 'Promoted', 'Halted', 'NotMetered'])
    .optional()
    .describe('How it ended.'),
  pods: z.int().describe('How many pods it has had.'),
  comparedRuns: z.int().optional().describe("Runs that were compared with the old pods'."),
  evidence: z
    .object({
      allNames: logs,
      worstNames: z
        .array(z.object({ name: z.string().describe("The task's name."), logs }))
        .describe('The same for the few names that did worst.'),
      names: z.int().describe('How many names have run.'),
    })
    .optional()
    .describe('What speaks against the release, for a new leader to go on from.'),
  suspicion: z.number().optional().describe('Its strength when it had the pod replaced.'),
  worst: regression.optional().describe('The latest run that counted against the release.'),
});

export const rolloutStatus = z.object({
  templateHash: z.string().describe('The hash of the fields that shape the pods: the release.'),
  state: z
    .enum(['Untried', 'Trying', 'Proven'])
    .describe(
      'Proven once a pod of this template has been ready. Until then, a first template is Untried, and a changed one, or one whose pod has failed, is Trying.',
    ),
  previousHash: z.string().optional().describe('While Trying: the template to go back to.'),
  previousState: z.enum(['Untried', 'Proven']).optional().describe('The state that it had.'),
  held: z
    .enum(['OnTrial', 'CannotStart', 'Halted', 'RolledBack'])
    .optional()
    .describe('Why the template of fallbackHash does the work in its place.'),
  fallbackHash: z.string().optional().describe('The last template before it that did the work.'),
  lastGoodHash: z
    .string()
    .optional()
    .describe('The last one of those that did not fail its tasks. rollback goes to it.'),
  firstRunAt: z.string().optional().describe('When a task of this template first ended.'),
  regression: regression.optional().describe('A task that fails clearly more with this template.'),
  trial: trial.optional().describe('Its trial, with onRegression: Halt.'),
  request: z.string().optional().describe('The latest promote or rollback that was taken up.'),
});

export const usualTask = z.object({
  name: z.string().describe("The task's name."),
  runs: z.int().describe('How many runs this goes by, up to 200.'),
  failedPercent: z.int().describe('The share of them that failed.'),
  seconds: z.number().optional().describe('Nine in ten runs end within this.'),
});
