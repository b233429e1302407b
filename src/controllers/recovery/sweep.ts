import type { Broker } from '../../brokers/broker.ts';
import type { PoolResource } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { keyOf } from '../../kube/types.ts';
import { poolId } from '../../manifests/pool-input.ts';
import { parseInstance } from '../../protocol/recovery.ts';
import type { TaskMention, WorkerState } from '../../protocol/worker-state.ts';
import { setNewest } from '../../support/collections.ts';
import { backoffDelay } from '../../time/backoff.ts';
import type { Context } from '../context.ts';
import { evidenceOf, type Evidence } from './evidence.ts';
import { sendNotice } from './notices.ts';
import { workerLostEvent } from './wording.ts';

const LOOK_AGAIN_MS = 1000;
/** A notice waits its turn in the queue, and a worker without the probe discards it. */
const NOTICE_AGAIN = { firstMs: 60_000, longestMs: 30 * 60_000 };
const CLAIM_CHECK_MS = 10_000;
const MOST_WORKERS = 20_000;
const MOST_GONE_PODS = 1000;
/** An older list of running tasks says little of what ran at the end. */
const FRESH_MS = 15_000;

interface Known {
  running: TaskMention[];
  /** On the monotonic clock, like the two below. Absent for one that only the broker knows of. */
  heardAt?: number;
  silent?: { sign: string; since: number; isFresh: boolean };
  notice?: { count: number; nextAt: number };
  isTold?: boolean;
}

/** Finds one pool's dead workers, and has what they held settled. */
export class Sweep {
  readonly #context: Context;
  readonly #fleet: Fleet;
  /** By instance. */
  readonly #workers = new Map<string, Known>();
  /** By UID. */
  readonly #gonePods = new Map<string, WorkerPod>();
  readonly #settled = new Map<string, true>();

  constructor(context: Context, fleet: Fleet) {
    this.#context = context;
    this.#fleet = fleet;
  }

  noteGone(pod: WorkerPod): void {
    setNewest(this.#gonePods, pod.metadata.uid, pod, MOST_GONE_PODS);
  }

  noteState(pod: WorkerPod, { instance, running = [], ended }: WorkerState): void {
    const heardAt = this.#context.clock.monotonic();
    for (const [name, tasks] of [
      [instance, running],
      [ended?.instance, ended?.running],
    ] as const) {
      // A pod speaks only for its own workers.
      if (!name || !tasks || parseInstance(name)?.podUid !== pod.metadata.uid) continue;
      const known = this.#known(name);
      if (known) Object.assign(known, { running: tasks, heardAt });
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
        known.silent = undefined;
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
  async #settle(dead: {
    pool: PoolResource;
    broker: Broker;
    queue?: string;
    instance: string;
    known: Known;
    evidence: Evidence;
    pod?: WorkerPod;
  }): Promise<number | undefined> {
    const { pool, broker, queue, instance, known, evidence, pod } = dead;
    const { caches, events, clock, isLeading } = this.#context;
    if (!isLeading()) return LOOK_AGAIN_MS;
    const result = (await broker.recovery.workers?.settle(instance)) ?? { returned: 0 };
    const returned = result === 'needsClaim' ? 0 : result.returned;
    // A worker that exited with 0 has finished its tasks, whatever its last report said.
    const running = pod?.workerEnded?.exitCode === 0 ? [] : known.running;
    if (!known.isTold && (result === 'needsClaim' || returned > 0 || running.length > 0)) {
      known.isTold = true;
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

    const unsecured =
      evidence.podStays || !known.silent?.isFresh ? [] : running.filter((task) => task.unsecured);
    const own = this.#fleet.poolQueues.of(keyOf(pool.metadata))?.taskQueues ?? [];
    for (const [source, tasks] of Map.groupBy(unsecured, (task) => task.queue)) {
      const lost = tasks.map(({ name, id, scheduled }) => ({ name, id, scheduled }));
      if (own.includes(source))
        await sendNotice(this.#context, broker, source, { type: 'lost', tasks: lost });
      known.running = known.running.filter((task) => !tasks.includes(task));
    }
    if (result !== 'needsClaim') return undefined;

    if (queue !== undefined && clock.monotonic() >= (known.notice?.nextAt ?? -Infinity)) {
      await sendNotice(this.#context, broker, queue, { type: 'claim', instance });
      const count = (known.notice?.count ?? 0) + 1;
      known.notice = { count, nextAt: clock.monotonic() + backoffDelay(count, NOTICE_AGAIN) };
    }
    return CLAIM_CHECK_MS;
  }
}
