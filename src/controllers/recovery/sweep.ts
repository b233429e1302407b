import type { Broker } from '../../brokers/broker.ts';
import type { PoolResource } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { keyOf } from '../../kube/types.ts';
import { poolId } from '../../manifests/pool-input.ts';
import { parseInstance } from '../../protocol/recovery.ts';
import type { TaskMention, WorkerState } from '../../protocol/worker-state.ts';
import { setNewest } from '../../support/collections.ts';
import type { Context } from '../context.ts';
import { evidenceOf, type Evidence } from './evidence.ts';
import type { Notices } from './notices.ts';
import { workerLostEvent } from './wording.ts';

const LOOK_AGAIN_MS = 1000;
const CLAIM_CHECK_MS = 2000;
/** A worker that took a claim may have died with it, or been told to go. */
const CLAIM_AGAIN_MS = 5 * 60_000;
/**
 * The pod's next worker knows best which tasks had begun and which had ended. This covers its
 * start after three deaths in a row, for which the kubelet waits 20 s.
 */
const SUCCESSOR_MS = 60_000;
/** Within the size of a message on SQS. */
const MOST_TASKS_A_NOTICE = 250;
const MOST_WORKERS = 20_000;
const MOST_GONE_PODS = 1000;
/** An older list of running tasks says little of what ran at the end. */
const FRESH_MS = 15_000;

interface Known {
  running: TaskMention[];
  /** On its pod's clock: the last time that it was reported alive. */
  reportedAt?: number;
  /** On the monotonic clock, like the two below. Absent for one that only the broker knows of. */
  heardAt?: number;
  silent?: { sign: string; since: number; isFresh: boolean };
  deadSince?: number;
  claim?: { id: string; sentAt: number };
  isTold?: boolean;
}

interface Dead {
  pool: PoolResource;
  broker: Broker;
  /** One through which a notice reaches the pool. */
  queue?: string;
  instance: string;
  known: Known;
  evidence: Evidence;
  pod?: WorkerPod;
}

/** Finds one pool's dead workers, and has what they held settled. */
export class Sweep {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #notices: Notices;
  /** By instance. */
  readonly #workers = new Map<string, Known>();
  /** By UID. */
  readonly #gonePods = new Map<string, WorkerPod>();
  readonly #settled = new Map<string, true>();

  constructor(context: Context, fleet: Fleet, notices: Notices) {
    this.#notices = notices;
    this.#context = context;
    this.#fleet = fleet;
  }

  noteGone(pod: WorkerPod): void {
    setNewest(this.#gonePods, pod.metadata.uid, pod, MOST_GONE_PODS);
  }

  noteState(pod: WorkerPod, { now, instance, running = [], ended }: WorkerState): void {
    const heardAt = this.#context.clock.monotonic();
    for (const [name, tasks] of [
      [instance, running],
      [ended?.instance, ended?.running],
    ] as const) {
      // A pod speaks only for its own workers.
      if (!name || !tasks || parseInstance(name)?.podUid !== pod.metadata.uid) continue;
      const known = this.#known(name);
      if (known) Object.assign(known, { running: tasks, heardAt });
      if (known && name !== ended?.instance) known.reportedAt = now;
    }
  }

  /** Resolves to the delay until it should look again. */
  async run(
    pool: PoolResource,
    broker: Broker,
    queue: string | undefined,
  ): Promise<number | undefined> {
    const records = broker.recovery.workers;
    const id = poolId(pool.metadata);
    const registered = (await records?.list(id)) ?? [];
    for (const instance of registered) {
      // It was taken for dead, and has come back.
      this.#settled.delete(instance);
      this.#known(instance);
    }

    const pods = this.#context.caches.pods.inGroup(keyOf(pool.metadata));
    const byUid = new Map(pods.map((pod) => [pod.metadata.uid, pod]));
    const settled: string[] = [];
    let delayMs = Infinity;
    for (const [instance, known] of this.#workers) {
      const { evidence, pod } = this.#examine(instance, byUid, records !== undefined);
      if (!evidence) {
        known.silent = known.deadSince = undefined;
        // Its sidecar may fall silent later than its node.
        if (pod?.nodeLost || this.#gonePods.has(pod?.metadata.uid ?? ''))
          delayMs = Math.min(delayMs, LOOK_AGAIN_MS);
        continue;
      }
      const sign = evidence.silenceMs > 0 ? await records?.signOfLife(id, instance) : undefined;
      const waitMs =
        this.#silenceLeftMs(known, sign ?? String(known.heardAt), evidence) ??
        (await this.#settle({ pool, broker, queue, instance, known, evidence, pod }));
      if (waitMs === undefined) settled.push(instance);
      else delayMs = Math.min(delayMs, waitMs);
    }
    const toForget = settled.filter((instance) => registered.includes(instance));
    if (toForget.length > 0) await records?.forget(id, toForget);
    for (const instance of settled) {
      this.#workers.delete(instance);
      setNewest(this.#settled, instance, true, MOST_GONE_PODS);
    }
    return delayMs === Infinity ? undefined : delayMs;
  }

  /** No sign of life can be seen while the broker is away, so each silence begins again. */
  noteBrokerFailure(): void {
    for (const known of this.#workers.values()) if (known.silent) known.silent.sign = 'unknown';
  }

  #known(instance: string): Known | undefined {
    if (this.#settled.has(instance) || !parseInstance(instance)) return undefined;
    const known = this.#workers.get(instance) ?? { running: [] };
    if (this.#workers.size < MOST_WORKERS) this.#workers.set(instance, known);
    return known;
  }

  #examine(
    instance: string,
    pods: Map<string, WorkerPod>,
    hasSignOfLife: boolean,
  ): { evidence?: Evidence; pod?: WorkerPod } {
    const { podUid = '', startedAt = 0 } = parseInstance(instance) ?? {};
    const present = pods.get(podUid);
    const pod = present ?? this.#gonePods.get(podUid);
    const state = present && this.#fleet.reports.liveState(present);
    let sidecarSays: 'running' | 'ended' | undefined;
    if (state?.ended?.instance === instance) sidecarSays = 'ended';
    else if (state?.instance === instance) sidecarSays = 'running';
    const evidence = evidenceOf({
      startedAt,
      pod,
      isPodGone: !present,
      sidecarSays,
      hasSignOfLife,
    });
    return { evidence, pod };
  }

  #silenceLeftMs(known: Known, sign: string, { silenceMs }: Evidence): number | undefined {
    const now = this.#context.clock.monotonic();
    if (known.silent?.sign !== sign) {
      const isFresh =
        known.silent?.isFresh === true || now - (known.heardAt ?? -Infinity) <= FRESH_MS;
      known.silent = { sign, since: now, isFresh };
    }
    const leftMs = known.silent.since + silenceMs - now;
    // Often at first, to catch the last sign soon after it was given.
    return leftMs > 0 ? Math.min(leftMs, Math.max(LOOK_AGAIN_MS, silenceMs / 10)) : undefined;
  }

  /** Resolves to a delay while another worker has yet to do its part. */
  async #settle(dead: Dead): Promise<number | undefined> {
    const { pool, broker, instance, known, evidence, pod } = dead;
    const { clock, isLeading } = this.#context;
    if (!isLeading()) return LOOK_AGAIN_MS;
    // A worker that exited with 0 has finished its tasks, whatever its last report said.
    const hasFinished = pod?.workerEnded?.exitCode === 0;
    if (hasFinished) known.running = [];
    const awaitsSuccessor = evidence.podStays && !hasFinished && !this.#hasSuccessor(dead);
    if (
      awaitsSuccessor &&
      clock.monotonic() < (known.deadSince ??= clock.monotonic()) + SUCCESSOR_MS
    ) {
      if (known.running.length > 0) this.#tell(dead, 0);
      return LOOK_AGAIN_MS;
    }

    const settled = await broker.recovery.workers?.settle(
      poolId(pool.metadata),
      instance,
      known.reportedAt,
    );
    const { returned = 0, needsClaim = false } = settled ?? {};
    if (needsClaim || returned > 0 || known.running.length > 0) this.#tell(dead, returned);
    // The copies come first, since a task that has one may also be known by its id.
    if (needsClaim) return this.#askForClaim(dead);
    if (known.claim) this.#notices.forget(known.claim.id);
    if (!evidence.podStays) return this.#failUnsecured(dead);
    // Its pod may yet go before any worker has read their volume.
    return awaitsSuccessor && known.running.some((task) => task.unsecured)
      ? SUCCESSOR_MS
      : undefined;
  }

  #hasSuccessor({ instance, pod }: Dead): boolean {
    const state = pod && this.#fleet.reports.liveState(pod);
    const isNew = state && state.instance !== instance && state.instance !== state.ended?.instance;
    return isNew === true && state.phase !== 'Starting' && !state.recovery?.settling;
  }

  #tell({ pool, instance, known, evidence, pod }: Dead, returned: number): void {
    if (known.isTold) return;
    known.isTold = true;
    const { caches, events } = this.#context;
    const { running } = known;
    const loss = {
      instance,
      podName: pod?.metadata.name,
      cause: evidence.cause,
      running,
      returned,
    };
    events.record(caches.pools.type, pool, workerLostEvent(loss));
    this.#fleet.recovery.noteLoss(keyOf(pool.metadata));
  }

  async #askForClaim({ broker, queue, instance, known, evidence }: Dead): Promise<number> {
    const now = this.#context.clock.monotonic();
    const { claim } = known;
    const isDue =
      !claim || (!this.#notices.awaits(claim.id) && now - claim.sentAt >= CLAIM_AGAIN_MS);
    if (queue !== undefined && isDue) {
      const notice = { type: 'claim', instance, takenAway: evidence.wasTakenAway } as const;
      known.claim = { id: await this.#notices.send(broker, queue, notice), sentAt: now };
    }
    return CLAIM_CHECK_MS;
  }

  async #failUnsecured({ pool, broker, known }: Dead): Promise<undefined> {
    const own = this.#fleet.poolQueues.of(keyOf(pool.metadata))?.taskQueues ?? [];
    const unsecured = known.silent?.isFresh ? known.running.filter((task) => task.unsecured) : [];
    for (const [source, all] of Map.groupBy(unsecured, (task) => task.queue)) {
      while (own.includes(source) && all.length > 0) {
        const some = all.splice(0, MOST_TASKS_A_NOTICE);
        const tasks = some.map(({ name, id, scheduled }) => ({ name, id, scheduled }));
        await this.#notices.send(broker, source, { type: 'lost', tasks });
        known.running = known.running.filter((task) => !some.includes(task));
      }
    }
    return undefined;
  }
}
