import { hasProbe } from '../../api/pool.ts';
import { REPLAY_ANNOTATION } from '../../api/pool-recovery.ts';
import { BrokerError, type Broker } from '../../brokers/broker.ts';
import { brokerKeyOf, poolKeyOf, type PoolResource } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { keyOf } from '../../kube/types.ts';
import { DONE, revisitAfter, type Outcome, type WorkQueue } from '../../kube/work-queue.ts';
import { parseInstance, quarantineOf } from '../../protocol/recovery.ts';
import type { RecoveryState, WorkerState } from '../../protocol/worker-state.ts';
import { setNewest } from '../../support/collections.ts';
import { messageOf } from '../../support/errors.ts';
import { createWorkQueue, type Context } from '../context.ts';
import { Notices } from './notices.ts';
import { passOnReplay } from './replay.ts';
import { Revocations } from './revocations.ts';
import { Sweep } from './sweep.ts';
import { outcomeEvents, quarantineShrankEvent } from './wording.ts';

/** How often quarantine queues are counted, for changes that no worker reports, such as a purge. */
const ROUTINE_MS = { withSetAside: 15_000, otherwise: 600_000 };
const REFUSED_AGAIN_MS = 60_000;
/** For so long after a replay, that explains a fall in a quarantine's count. */
const REPLAY_MS = 60_000;
const TELL_AFTER_MS = 30_000;
const MOST_INSTANCES = 50_000;

const NOTHING_YET: RecoveryState = {
  failed: 0,
  rerun: 0,
  setAside: 0,
  notSetAside: 0,
  replayed: 0,
  lostChildren: [],
};

interface Attended {
  sweep: Sweep;
  notices: Notices;
  countAt: number;
  failingSince?: number;
}

/** Has dead workers' tasks settled, counts what is set aside, and passes on replays and revocations. */
export class RecoveryController {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #work: WorkQueue;
  readonly #revocations: Revocations;
  readonly #pools = new Map<string, Attended>();
  /** By instance: the last that each worker said, and whose end a sidecar has announced. */
  readonly #said = new Map<string, { recovery: RecoveryState; ended?: string }>();
  /** By broker: when a replay was last asked for, or heard of. */
  readonly #replayedAt = new Map<string, number>();
  readonly #leadingSince: number;

  constructor(context: Context, fleet: Fleet) {
    const { pools, pods } = context.caches;
    this.#context = context;
    this.#fleet = fleet;
    this.#leadingSince = context.clock.now();
    this.#work = createWorkQueue(context, 'CeleryWorkerPool/recovery', 8, (key) =>
      this.#reconcile(key),
    );
    this.#revocations = new Revocations(context, fleet);
    pools.onChange((before, after) => {
      const pool = after ?? before;
      const isAsked = after?.metadata.annotations?.[REPLAY_ANNOTATION] !== undefined;
      if (pool && (!after || isAsked)) this.#work.add(keyOf(pool.metadata));
    });
    pods.onChange((before, after) => this.#podChanged(before, after));
    fleet.reports.onLine((pod, state) => this.#heard(pod, state));
    fleet.poolQueues.onChange((brokerKey, queue) => {
      for (const key of fleet.poolQueues.members(brokerKey, queue)) this.#recount(key, 'routine');
    });
    fleet.brokers.onHealthChange((brokerKey) => {
      for (const { metadata } of pools.inGroup(brokerKey))
        this.#work.add(keyOf(metadata), 'routine');
    });
  }

  async stop(): Promise<void> {
    await Promise.all([this.#work.stop(), this.#revocations.stop()]);
  }

  #attended(key: string): Attended | undefined {
    if (!this.#context.caches.pools.get(key)) return undefined;
    if (!this.#pools.has(key)) {
      const notices = new Notices(this.#context);
      const sweep = new Sweep(this.#context, this.#fleet, notices);
      this.#pools.set(key, { sweep, notices, countAt: 0 });
    }
    return this.#pools.get(key);
  }

  #recount(key: string, priority?: 'routine'): void {
    const attended = this.#attended(key);
    if (attended) attended.countAt = 0;
    this.#work.add(key, priority);
  }

  #podChanged(before: WorkerPod | undefined, after: WorkerPod | undefined): void {
    if (!before) return;
    const key = poolKeyOf(before);
    const isGone = before.metadata.uid !== after?.metadata.uid;
    if (isGone) this.#attended(key)?.sweep.noteGone(before);
    const signs = (pod?: WorkerPod): string =>
      [pod?.ended, pod?.nodeLost, pod?.workerEnded?.at].join();
    // A worker whose sidecar is out of reach may have set tasks aside unheard.
    if (isGone || signs(before) !== signs(after)) this.#recount(key);
  }

  #heard(pod: WorkerPod, state: WorkerState): void {
    const { caches, events } = this.#context;
    const { instance, recovery, ended } = state;
    const key = poolKeyOf(pod);
    const pool = caches.pools.get(key);
    if (!recovery || !pool) return;
    this.#attended(key)?.sweep.noteState(pod, state);

    const said = this.#said.get(instance);
    setNewest(this.#said, instance, { recovery, ended: ended?.instance }, MOST_INSTANCES);
    if (ended?.instance !== said?.ended) this.#work.add(key);
    // A worker of any pool on that queue may have taken it.
    const notices = recovery.notices?.filter((id) => !said?.recovery.notices?.includes(id));
    for (const id of notices ?? [])
      for (const each of this.#pools.values()) each.notices.forget(id);
    // An earlier leader has told of what an older worker did so far.
    const isOlder = (parseInstance(instance)?.startedAt ?? 0) < this.#leadingSince;
    const before = said?.recovery ?? (isOlder ? recovery : NOTHING_YET);
    for (const event of outcomeEvents(pod.metadata.name, instance, before, recovery)) {
      events.record(caches.pools.type, pool, event);
    }
    if (recovery.replayed !== before.replayed) this.#noteReplay(brokerKeyOf(pool));
    if (recovery.setAside !== before.setAside || recovery.replayed !== before.replayed)
      this.#recount(key);
  }

  #noteReplay(brokerKey: string): void {
    setNewest(this.#replayedAt, brokerKey, this.#context.clock.monotonic(), MOST_INSTANCES);
  }

  async #reconcile(key: string): Promise<Outcome> {
    const { brokers, recovery, poolQueues, directives } = this.#fleet;
    const { caches, clock } = this.#context;
    const pool = caches.pools.get(key);
    const attended = pool?.spec.ok && hasProbe(pool.spec.value) ? this.#attended(key) : undefined;
    if (!pool || !attended) {
      this.#pools.delete(key);
      recovery.forgetPool(key);
      return DONE;
    }
    const brokerKey = brokerKeyOf(pool);
    const broker = brokers.broker(brokerKey);
    // A ConsumerStep would take a notice for one of its own messages.
    const queues = poolQueues.of(key)?.taskQueues;
    if (!broker || !queues || brokers.health(brokerKey).state !== 'ok') {
      attended.sweep.noteBrokerFailure();
      return DONE;
    }

    try {
      const taken = queues.find((queue) => directives.isDemand(brokerKey, queue));
      const sweepMs = await attended.sweep.run(pool, broker, taken);
      if (pool.metadata.annotations?.[REPLAY_ANNOTATION] !== undefined) this.#noteReplay(brokerKey);
      await passOnReplay(this.#context, pool, broker, queues, attended.notices);
      const isEmpty = (queue: string): boolean => {
        const reading = brokers.reading(brokerKey, queue);
        return reading.state === 'ok' && reading.depth.ready === 0;
      };
      const noticeMs = await attended.notices.repeat(broker, isEmpty);
      const countMs = await this.#countSetAside(pool, attended, broker, queues);
      attended.failingSince = undefined;
      recovery.updatePool(key, { warning: undefined });
      return revisitAfter(sweepMs, noticeMs, countMs);
    } catch (error) {
      attended.sweep.noteBrokerFailure();
      const isRefused = error instanceof BrokerError && error.reason === 'Refused';
      attended.failingSince ??= clock.monotonic();
      if (isRefused || clock.monotonic() - attended.failingSince >= TELL_AFTER_MS) {
        const message = `The tasks of a worker that dies may not be returned: ${messageOf(error)}`;
        recovery.updatePool(key, { warning: { reason: 'RecoveryFailing', message } });
      }
      if (isRefused) return revisitAfter(REFUSED_AGAIN_MS);
      throw error;
    }
  }

  #tellOfShrinking(pool: PoolResource, queues: readonly string[], counts: number[]): void {
    const { caches, clock, events } = this.#context;
    const replayedAt = this.#replayedAt.get(brokerKeyOf(pool)) ?? -Infinity;
    if (clock.monotonic() - replayedAt <= REPLAY_MS) return;
    const { setAside = [] } = this.#fleet.recovery.ofPool(keyOf(pool.metadata));
    for (const { queue, tasks } of setAside) {
      const gone = tasks - (counts[queues.indexOf(queue)] ?? tasks);
      if (gone > 0)
        events.record(caches.pools.type, pool, quarantineShrankEvent(quarantineOf(queue), gone));
    }
  }

  /** Resolves to the delay until the next count. */
  async #countSetAside(
    pool: PoolResource,
    attended: Attended,
    broker: Broker,
    queues: readonly string[],
  ): Promise<number> {
    const now = this.#context.clock.monotonic();
    if (now < attended.countAt) return attended.countAt - now;
    // Set first, so that news which comes meanwhile is not written over.
    attended.countAt = Infinity;
    const counts = await broker.recovery
      .countSetAside(queues.map(quarantineOf))
      .catch((error: unknown) => {
        attended.countAt = 0;
        throw error;
      });
    const setAside = queues
      .map((queue, index) => ({ queue, tasks: counts[index] ?? 0 }))
      .filter(({ tasks }) => tasks > 0);
    if (broker.abilities.countsExactly) this.#tellOfShrinking(pool, queues, counts);
    this.#fleet.recovery.updatePool(keyOf(pool.metadata), { setAside });
    const delayMs = setAside.length > 0 ? ROUTINE_MS.withSetAside : ROUTINE_MS.otherwise;
    attended.countAt = Math.min(attended.countAt, now + delayMs);
    return delayMs;
  }
}
