import type { Reason } from './catalogue.ts';

/** Something to put right that does not stop a resource from working. */
export interface Warning {
  reason: Reason;
  /** It goes into a condition, so it names the effect and the fix, and holds no secret. */
  message: string;
}
