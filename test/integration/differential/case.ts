// What a case is: some messages, and how their tasks end on a plain worker.
import type { Client, Signature } from './client.ts';
import type { Setting } from './side.ts';

/** How a task ends. A side waits for this, and the plain side must show it. */
export interface Ending {
  runs: number;
  /** Its state in the backend, with the exception's class after `FAILURE`. */
  state?: string;
  /** What it returned. */
  value?: unknown;
  /** A hook or a signal that must have been called for it. */
  call?: string;
}

/** By the task's label. */
export type Endings = Record<string, Ending>;

/** What a case can do to its side. Tasks and gates go by their labels. */
export interface Hands extends Pick<Client, 'send' | 'publish' | 'control'> {
  isProbed: boolean;
  /** The task id for a label. It is the same on both sides. */
  id(label: string): string;
  waitForCall(label: string, call: string): Promise<void>;
  open(gate: string): Promise<unknown>;
  addWorker(): Promise<void>;
}

export interface Case {
  name: string;
  /** Whether plain Celery can do this there. By default it can. */
  appliesTo?(setting: Setting): boolean;
  /** Before the worker starts. */
  prepare?(hands: Hands): Promise<void>;
  play?(hands: Hands): Promise<void>;
  endings: Endings;
  /** The labels in the order of their runs, where Celery fixes that. */
  order?: string[];
  /** It mostly waits for a timer, so the next case does not wait for its end. */
  overlaps?: boolean;
  /** Copies of one message run side by side, so the order of their calls is left out. */
  hasCopies?: boolean;
  /** Compares only the runs, and of those only these fields of the request. */
  onlyRunFields?: string[];
}

export const succeeds = (value?: unknown, runs = 1): Ending => ({
  runs,
  state: 'SUCCESS',
  ...(value === undefined ? {} : { value }),
});

export const fails = (error: string, runs = 1): Ending => ({ runs, state: `FAILURE ${error}` });

export const onPrefork = ({ pool = 'prefork' }: Setting) => pool === 'prefork';

/** Through a named exchange, and with all that a copy of the message could lose. */
export const FULLY_ADDRESSED = {
  exchange: 'work',
  routing_key: 'work.job',
  priority: 3,
  headers: { tenant: 'north', trace: { sampled: true, hops: [1, 2] } },
  message_id: 'message-1',
  app_id: 'billing',
  type: 'job.created',
  timestamp: 1_700_000_000,
};

export const ERRBACK: Signature = { task: 'errback', args: [], kwargs: {}, options: {} };
