import { expect, test } from 'vitest';
import { advanceRollout, type Rollout } from '../rollout.ts';
import { planRelease, workingHash, type ReleaseFacts } from './plan.ts';

const REGRESSION = { task: 'mail', percent: 100, percentBefore: 0 };

/** A step is a template's hash, or something that happens to the newest. */
function play(onRegression: ReleaseFacts['onRegression'], steps: string): string {
  let rollout: Rollout = { templateHash: 'A', state: 'Proven' };
  let kept = ['A'];
  for (const step of steps.split(' ')) {
    if (step === 'fails') rollout.regression = REGRESSION;
    if (step === 'Passed' || step === 'Halted') rollout.trial = { pods: 1, result: step };
    if (step === 'untried') rollout.state = 'Untried';
    if (step === 'warn') onRegression = 'Warn';
    const before = step === 'statusLost' ? undefined : rollout;
    const templateHash = step.length === 1 ? step : rollout.templateHash;
    const deployed = kept[0] === templateHash ? 'present' : 'earlier';
    const start = advanceRollout(before, {
      templateHash,
      deployed,
      hasRun: step === 'starts',
      isFailing: false,
    });
    const action = step === 'promote' || step === 'rollback' ? step : undefined;
    rollout = planRelease(before, start, {
      kept,
      onRegression,
      cannotStart: step === 'crashes',
      action,
    });
    const others = [rollout.fallbackHash, rollout.lastGoodHash].filter((hash) =>
      kept.includes(hash!),
    );
    kept =
      step === 'recordLost' ? [] : [...new Set([workingHash(rollout), ...(others as string[])])];
  }
  return `${workingHash(rollout)} ${rollout.held ?? rollout.state}`;
}

test.for([
  ['Warn', 'B', 'B Trying'],
  ['Warn', 'B crashes', 'A CannotStart'],
  ['Warn', 'B crashes starts', 'B Proven'],
  ['Warn', 'B crashes C crashes', 'A CannotStart'],
  ['Warn', 'B crashes A', 'A Proven'],
  ['Warn', 'B crashes promote crashes', 'B Trying'],
  ['Warn', 'B starts crashes', 'B Proven'],
  ['Warn', 'B starts fails C crashes', 'B CannotStart'],
  ['Warn', 'rollback', 'A Proven'],
  ['Warn', 'B starts rollback', 'A RolledBack'],
  ['Warn', 'B starts C starts rollback', 'B RolledBack'],
  ['Warn', 'B starts fails C starts fails rollback', 'A RolledBack'],
  ['Warn', 'B starts fails promote C starts rollback', 'B RolledBack'],
  ['Warn', 'B starts rollback promote', 'B Proven'],
  ['Warn', 'B starts rollback A', 'A Proven'],
  ['Warn', 'B starts rollback C crashes', 'A CannotStart'],
  ['Warn', 'B starts recordLost rollback', 'B Proven'],
  ['Halt', 'B', 'A OnTrial'],
  ['Halt', 'untried B', 'A OnTrial'],
  ['Warn', 'untried B crashes', 'A CannotStart'],
  ['Halt', 'B crashes', 'A OnTrial'],
  ['Halt', 'B starts Passed', 'B Proven'],
  ['Halt', 'B starts Halted', 'A Halted'],
  ['Halt', 'B starts Halted promote', 'B Proven'],
  ['Halt', 'B starts Halted warn', 'B Proven'],
  ['Halt', 'B starts Halted C', 'A OnTrial'],
  ['Halt', 'B starts Halted A', 'A Proven'],
  ['Halt', 'B starts Halted statusLost', 'A OnTrial'],
  ['Halt', 'B starts Passed statusLost', 'B Untried'],
  ['Halt', 'B starts Passed C', 'B OnTrial'],
  ['Halt', 'B starts Passed A', 'A Trying'],
  ['Halt', 'B starts Passed rollback C', 'A OnTrial'],
] as const)('with %s, after %s the work is done by %s', ([onRegression, steps, expected]) => {
  expect(play(onRegression, steps)).toBe(expected);
});
