import { BrokerError } from '../../brokers/broker.ts';
import type { RevocationStore } from '../../brokers/recovery.ts';
import { hasProbe } from '../../api/pool.ts';
import { brokerKeyOf } from '../../fleet/cache/caches.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { DONE, revisitAfter, type Outcome, type WorkQueue } from '../../kube/work-queue.ts';
import { createWorkQueue, type Context } from '../context.ts';
import { KEPT_FOR_ETAS_MS, RevokedSet } from './revoked-set.ts';

/** What is revoked while the subscription is broken goes unheard. */
const CHECK_MS = 5000;
const REFUSED_AGAIN_MS = 60_000;
/** The whole set is written each time, so a large one is written less often. */
const BYTES_A_MILLISECOND = 1000;

interface Listening {
  revoked: RevokedSet;
  isLoaded: boolean;
  isUnsaved: boolean;
  nextSaveAt: number;
}

/** Hears each broker's revocations, and stores them there for workers that start later. */
export class Revocations {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #work: WorkQueue;
  readonly #brokers = new Map<string, Listening>();

  constructor(context: Context, fleet: Fleet) {
    this.#context = context;
    this.#fleet = fleet;
    this.#work = createWorkQueue(context, 'CeleryBroker/revocations', 16, (key) =>
      this.#attend(key),
    );
    fleet.brokers.onHealthChange((key) => this.#work.add(key));
    context.caches.pools.onChange((before, after) => {
      if (after && before?.metadata.generation !== after.metadata.generation)
        this.#work.add(brokerKeyOf(after));
    });
  }

  stop(): Promise<void> {
    return this.#work.stop();
  }

  async #attend(key: string): Promise<Outcome> {
    const { brokers, recovery } = this.#fleet;
    const store = brokers.broker(key)?.recovery.revocations;
    const pools = this.#context.caches.pools.inGroup(key);
    if (!store || !pools.some(({ spec }) => spec.ok && hasProbe(spec.value))) {
      this.#brokers.delete(key);
      recovery.setBroker(key, undefined);
      return DONE;
    }
    if (brokers.health(key).state !== 'ok') return DONE;
    const listening = this.#brokers.get(key) ?? {
      revoked: new RevokedSet(),
      isLoaded: false,
      isUnsaved: false,
      nextSaveAt: 0,
    };
    this.#brokers.set(key, listening);
    try {
      const delayMs = await this.#keepUp(key, store, listening);
      recovery.setBroker(key, undefined);
      return revisitAfter(delayMs);
    } catch (error) {
      if (!(error instanceof BrokerError) || error.reason !== 'Refused') throw error;
      const message = `A task that is revoked while no worker runs, or before its pod goes, may run all the same: ${error.message}`;
      recovery.setBroker(key, { reason: 'RevocationsNotKept', message });
      return revisitAfter(REFUSED_AGAIN_MS);
    }
  }

  async #keepUp(key: string, store: RevocationStore, listening: Listening): Promise<number> {
    const { clock, isLeading } = this.#context;
    const { revoked } = listening;
    const isNew = await store.listen((body) => {
      const current = this.#brokers.get(key);
      if (!current?.revoked.hear(body, clock.now())) return;
      if (!current.isUnsaved) this.#work.add(key);
      current.isUnsaved = true;
    });
    if (isNew) listening.isLoaded = false;
    if (!listening.isLoaded) {
      const stored = await store.load();
      if (stored !== undefined) revoked.merge(stored);
      // A broker that has restarted may have lost them.
      listening.isUnsaved ||= revoked.toStored(clock.now()) !== stored;
      listening.isLoaded = true;
    }
    const restMs = listening.nextSaveAt - clock.monotonic();
    if (!listening.isUnsaved || !isLeading()) return CHECK_MS;
    if (restMs > 0) return restMs;

    listening.isUnsaved = false;
    const text = revoked.toStored(clock.now());
    await store.save(text, KEPT_FOR_ETAS_MS).catch((error: unknown) => {
      listening.isUnsaved = true;
      throw error;
    });
    listening.nextSaveAt = clock.monotonic() + 50 + (text?.length ?? 0) / BYTES_A_MILLISECOND;
    return CHECK_MS;
  }
}
