import type { BrokerServer, ServerIdentity } from '../../brokers/server.ts';
import { sleep, type Clock } from '../../time/clock.ts';

/** Callers that come within this time share one round. */
const GATHER_MS = 20;
/** One tenant's broker that hangs must not hold up another's schedule. */
const PATIENCE_MS = 1000;

export interface Sighting {
  key: string;
  identity: ServerIdentity;
  /** Since when this broker has reached a server of this id. */
  since: number;
}

/** Asks every broker which server it reaches. A connection is asked only once, so that is cheap. */
export class Census {
  readonly #clock: Clock;
  readonly #servers: () => [key: string, server: BrokerServer][];
  #byKey = new Map<string, Sighting>();
  #byId = new Map<string, Sighting[]>();
  #next?: Promise<void>;
  #last: Promise<void> = Promise.resolve();

  constructor(clock: Clock, servers: () => [string, BrokerServer][]) {
    this.#clock = clock;
    this.#servers = servers;
  }

  /** Absent for a broker that did not answer in the last round. */
  of(key: string): Sighting | undefined {
    return this.#byKey.get(key);
  }

  withId(id: string): Sighting[] {
    return this.#byId.get(id) ?? [];
  }

  /** Resolves after a round that began after the call. */
  take(): Promise<void> {
    this.#next ??= this.#last = this.#last.then(async () => {
      await sleep(this.#clock, GATHER_MS);
      this.#next = undefined;
      await this.#askAll();
    });
    return this.#next;
  }

  async #askAll(): Promise<void> {
    const found = new Map<string, Sighting>();
    const answered = new AbortController();
    const asking = this.#servers().map(async ([key, server]) => {
      const identity = await server.identify();
      const before = this.#byKey.get(key);
      const since = before?.identity.id === identity?.id ? before?.since : undefined;
      if (identity) found.set(key, { key, identity, since: since ?? this.#clock.monotonic() });
    });
    void Promise.allSettled(asking).then(() => answered.abort());
    await sleep(this.#clock, PATIENCE_MS, answered.signal);
    this.#byKey = new Map(found);
    this.#byId = Map.groupBy(found.values(), ({ identity }) => identity.id);
  }
}
