// Pure: which template does a pool's work, its newest or one before.
import type { ReleaseAction, RolloutSpec } from '../../../api/pool-rollout.ts';
import type { Rollout } from '../rollout.ts';

export interface ReleaseFacts {
  /** The hashes of the templates that the pool could go back to. Its Deployment has the first. */
  kept: string[];
  onRegression: RolloutSpec['onRegression'];
  /** The newest template's pods do not start, and the strategy allows one beside the others. */
  cannotStart: boolean;
  action?: ReleaseAction;
}

/** `start` says whether the newest template starts: see advanceRollout(). */
export function planRelease(
  before: Rollout | undefined,
  start: Rollout,
  facts: ReleaseFacts,
): Rollout {
  const { templateHash, state, previousHash, previousState } = start;
  const rollout =
    before?.templateHash === templateHash
      ? { ...before, state, previousHash, previousState }
      : succeed(before, start, facts);
  const canGoTo = (hash = templateHash): boolean =>
    hash !== templateHash && facts.kept.includes(hash);

  if (facts.action === 'promote') {
    const trial = { pods: 0, ...rollout.trial, result: 'Promoted' } as const;
    return { ...rollout, held: undefined, regression: undefined, trial };
  }
  if (facts.action === 'rollback' && canGoTo(rollout.lastGoodHash)) {
    return { ...rollout, held: 'RolledBack', fallbackHash: rollout.lastGoodHash };
  }
  return { ...rollout, held: canGoTo(rollout.fallbackHash) ? holdOf(rollout, facts) : undefined };
}

function holdOf({ held, state, trial }: Rollout, facts: ReleaseFacts): Rollout['held'] {
  if (held === 'RolledBack') return held;
  if ((held === 'OnTrial' || held === 'Halted') && facts.onRegression === 'Halt') {
    if (trial?.result === undefined) return 'OnTrial';
    return trial.result === 'Halted' || trial.result === 'NotMetered' ? 'Halted' : undefined;
  }
  const isFailing = held === 'CannotStart' || facts.cannotStart;
  return isFailing && state === 'Trying' && trial?.result !== 'Promoted'
    ? 'CannotStart'
    : undefined;
}

function succeed(before: Rollout | undefined, start: Rollout, { kept }: ReleaseFacts): Rollout {
  const { templateHash } = start;
  if (!before) {
    // The status has been lost, as in a restore from a backup.
    const other = kept.find((hash) => hash !== templateHash);
    const held = other !== undefined && other === kept[0] ? 'OnTrial' : undefined;
    return { ...start, fallbackHash: other, lastGoodHash: other, held };
  }
  // Untried counts too: a first template may have run tasks, and gone before any pod was ready.
  const hasWorked = before.state !== 'Trying' && !before.held;
  const fallbackHash = hasWorked ? before.templateHash : before.fallbackHash;
  const lastGoodHash = hasWorked && !before.regression ? before.templateHash : before.lastGoodHash;
  const isAtWork = before.held !== undefined && templateHash === fallbackHash;
  const goesBack = [fallbackHash, before.lastGoodHash].includes(templateHash);
  return {
    ...(isAtWork ? { templateHash, state: 'Proven' } : start),
    fallbackHash,
    lastGoodHash,
    held: goesBack ? undefined : 'OnTrial',
    request: before.request,
  };
}

/** The hash of the template that does the work. */
export function workingHash({ held, fallbackHash, templateHash }: Rollout): string {
  return (held && fallbackHash) ?? templateHash;
}
