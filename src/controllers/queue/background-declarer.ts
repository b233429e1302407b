import { BrokerError } from '../../brokers/broker.ts';
import type { Binding, Declaration, Objection, Remark, Topology } from '../../brokers/topology.ts';
import { hashOf } from '../../json/json.ts';
import type { ReadFailure } from '../../reasons/catalogue.ts';
import type { Context } from '../context.ts';

export interface Order {
  declaration: Declaration;
  /** Bindings of an earlier declaration, to remove once this one stands. */
  unbind: Binding[];
}

export type Verdict =
  | { state: 'declared'; unbound: Binding[]; remark?: Remark }
  | ({ state: 'refused' } & Objection)
  | { state: 'failed'; reason: ReadFailure; message: string };

interface Entry {
  topology: Topology;
  fingerprint: string;
  verdict?: Verdict;
  /** On the monotonic clock. */
  dueAt: number;
  running?: Promise<void>;
}

/** A queue can be deleted, or a broker come back empty, with no sign of it in Kubernetes. */
const REPEAT_MS = { declared: 30_000, refused: 10_000, failed: 2000 };

/** Declares in the background, so that a slow broker holds up no other broker's queues. */
export class BackgroundDeclarer {
  readonly #context: Context;
  readonly #onVerdict: (key: string) => void;
  readonly #entries = new Map<string, Entry>();

  constructor(context: Context, onVerdict: (key: string) => void) {
    this.#context = context;
    this.#onVerdict = onVerdict;
  }

  /** The latest verdict on this very declaration, if there is one yet, and when to ask again. */
  ask(key: string, topology: Topology, order: Order): { verdict?: Verdict; delayMs?: number } {
    const now = this.#context.clock.monotonic();
    const fingerprint = hashOf(order.declaration);
    let entry = this.#entries.get(key);
    if (entry?.topology !== topology || entry.fingerprint !== fingerprint) {
      if (entry?.running) return {};
      entry = { topology, fingerprint, dueAt: now };
      this.#entries.set(key, entry);
    }
    const { verdict } = entry;
    const mayUnbind = verdict?.state === 'declared' && verdict.unbound.length < order.unbind.length;
    if (entry.dueAt <= now || mayUnbind) entry.running ??= this.#run(key, entry, order);
    return { verdict, delayMs: entry.running ? undefined : entry.dueAt - now };
  }

  /** Has the next `ask` declare again. */
  doubt(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) entry.dueAt = -Infinity;
  }

  /** False while a declaration is under way, whose end is announced like any other. */
  forget(key: string): boolean {
    if (this.#entries.get(key)?.running) return false;
    this.#entries.delete(key);
    return true;
  }

  async #run(key: string, entry: Entry, order: Order): Promise<void> {
    entry.verdict = await this.#declare(key, entry.topology, order);
    entry.dueAt = this.#context.clock.monotonic() + REPEAT_MS[entry.verdict.state];
    entry.running = undefined;
    this.#onVerdict(key);
  }

  async #declare(key: string, topology: Topology, order: Order): Promise<Verdict> {
    const { declaration, unbind } = order;
    try {
      const answer = await topology.declare(declaration);
      if (answer && !('isWarning' in answer)) return { state: 'refused', ...answer };
      if (unbind.length > 0) await topology.unbind(declaration.definition.name, unbind);
      return { state: 'declared', unbound: unbind, remark: answer };
    } catch (error) {
      if (error instanceof BrokerError) {
        return { state: 'failed', reason: error.reason, message: error.message };
      }
      // Its text has not been cleared of secrets.
      const name = error instanceof Error ? error.name : typeof error;
      this.#context.log.error('Declaring a queue failed unexpectedly', { key, error: name });
      return { state: 'failed', reason: 'InternalError', message: `declaring failed with ${name}` };
    }
  }
}
