import type { Reason } from '../reasons/catalogue.ts';
import type { Warning } from '../reasons/warning.ts';

export interface Condition {
  type: string;
  status: 'True' | 'False' | 'Unknown';
  reason: string;
  message: string;
  lastTransitionTime: string;
  observedGeneration?: number;
}

/** A condition before it gets its time and generation. */
export type ConditionDraft = Pick<Condition, 'type' | 'status' | 'message'> & { reason: Reason };

const LONGEST_MESSAGE = 2000;

export function ready(reason: Reason, message: string): ConditionDraft {
  return { type: 'Ready', status: 'True', reason, message };
}

export function notReady(reason: Reason, message: string): ConditionDraft {
  return { type: 'Ready', status: 'False', reason, message };
}

/** Not ready, and it stays so until someone acts. kstatus reads Stalled as a failure. */
export function stalled(reason: Reason, message: string): ConditionDraft[] {
  return [notReady(reason, message), { type: 'Stalled', status: 'True', reason, message }];
}

/** Not ready yet, and on its way there. */
export function progressing(reason: Reason, message: string): ConditionDraft[] {
  return [notReady(reason, message), { type: 'Reconciling', status: 'True', reason, message }];
}

export function warningCondition(warnings: Warning[]): ConditionDraft {
  return {
    type: 'Warning',
    status: warnings.length > 0 ? 'True' : 'False',
    reason: warnings[0]?.reason ?? 'NoWarnings',
    message: warnings.map(({ message }) => message).join('. '),
  };
}

/** Exactly these conditions, each keeping its transition time while its status is unchanged. */
export function toConditions(
  drafts: ConditionDraft[],
  previous: Condition[] | undefined,
  observedGeneration: number | undefined,
  now: number,
): (Condition & ConditionDraft)[] {
  return drafts.map((draft) => {
    const same = previous?.find((c) => c.type === draft.type && c.status === draft.status);
    return {
      ...draft,
      message: shorten(draft.message, LONGEST_MESSAGE),
      lastTransitionTime: same?.lastTransitionTime ?? timestamp(now),
      observedGeneration,
    };
  });
}

/** RFC 3339 in whole seconds, as Kubernetes writes times. */
export function timestamp(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}

export function shorten(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1).toWellFormed()}…`;
}
