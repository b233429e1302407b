import { isDeepStrictEqual } from 'node:util';
import { ignoresException, type RolloutSpec } from '../../../api/pool-rollout.ts';
import type { WorkerPod } from '../../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../../fleet/fleet.ts';
import { sendClearance } from '../../../fleet/workers/clearance.ts';
import { endedRuns, isJudged, type RunningSince } from '../../../fleet/workers/outcomes.ts';
import type { Gains } from '../../../fleet/workers/pod-meter.ts';
import { timestamp } from '../../../kube/conditions.ts';
import { keyOf } from '../../../kube/types.ts';
import { capacityOf } from '../../../protocol/counts.ts';
import type { Clearance } from '../../../protocol/trial.ts';
import { STATE_LIMITS, type WorkerState } from '../../../protocol/worker-state.ts';
import { overdueAfterMs } from '../../../releases/task-figures.ts';
import { ANY_TASK } from '../../../releases/evidence.ts';
import { Trial } from '../../../releases/trial.ts';
import { setNewest } from '../../../support/collections.ts';
import { parseDuration } from '../../../time/duration.ts';
import type { Context } from '../../context.ts';
import type { Rollout } from '../rollout.ts';

export const REVIEW_MS = 500;
/** A task's first run in each process may import or load what it needs. */
const WARM_UP_MS = 30_000;
/** A pod may have waited for a leader with a bad run, and must not pass for that. */
const LEAST_WATCHED_MS = 120_000;
const RETRY = 'Retry';

export type TrialStatus = NonNullable<Rollout['trial']>;

export interface TrialScene {
  spec: RolloutSpec;
  /** Of the release on trial. */
  specHash: string;
  hasStarted: boolean;
  pods: WorkerPod[];
  /** False where each pod has tasks of its own, by partition or by message group. */
  podsGetLikeTasks: boolean;
  usualSeconds: (task: string) => number | undefined;
}

/** What is known of the pod that is on trial now. */
interface OnTrial {
  uid: string;
  badRuns: number;
  /** By name. */
  goodRuns: Map<string, number>;
  overdue: Set<string>;
  hasDied?: true;
  sentAt: number;
}

/** Feeds one Trial from the pods' reports, and meters its pod. */
export class TrialRun {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #trial: Trial;
  readonly #oldExceptions = new Map<string, true>();
  readonly #watchedSince: number;
  #startedAt?: string;
  #scene?: TrialScene;
  #pod?: OnTrial;
  #overdueOnOld = new Map<string, string>();
  #hasHadTask = false;

  constructor(context: Context, fleet: Fleet, stored: TrialStatus | undefined) {
    this.#context = context;
    this.#fleet = fleet;
    this.#trial = new Trial(stored);
    this.#watchedSince = context.clock.now();
    this.#startedAt = stored?.startedAt;
  }

  /** From then on the pool needs an old pod, to compare with. */
  get hasHadTask(): boolean {
    return this.#hasHadTask;
  }

  noteGains(pod: WorkerPod, { tasks }: Gains): void {
    if (!this.#scene) return;
    const { spec, specHash } = this.#scene;
    const now = this.#context.clock.now();
    for (const row of tasks.filter(({ name }) => isJudged(spec, name))) {
      if (pod.specHash === specHash) {
        if (row.succeeded > 0) this.#trial.noteGoodRuns(row.name, row.succeeded);
        const good = this.#pod?.uid === pod.metadata.uid ? this.#pod.goodRuns : undefined;
        good?.set(row.name, (good.get(row.name) ?? 0) + row.succeeded);
        continue;
      }
      const { runs, bad } = endedRuns(row, spec);
      const retried = ignoresException(spec, RETRY) ? 0 : row.retried;
      if (runs + retried > 0)
        this.#trial.noteOldRuns(row.name, { runs: runs + retried, bad: bad + retried }, now);
      for (const exception of [
        ...row.failed.map((each) => each.exception),
        ...(retried ? [RETRY] : []),
      ])
        setNewest(this.#oldExceptions, `${exception} ${row.name}`, true, STATE_LIMITS.taskRows);
    }
  }

  review(scene: TrialScene): TrialStatus {
    this.#scene = scene;
    const now = this.#context.clock.now();
    const trial = this.#trial;
    if (scene.hasStarted) this.#startedAt ??= timestamp(now);
    const pod = scene.pods.find(
      ({ trialPod, specHash }) => trialPod === trial.stored.pods && specHash === scene.specHash,
    );
    const state = pod && this.#fleet.reports.liveState(pod);
    this.#noteOverdueOnOld(scene, now);
    if (pod && state?.trial && state.phase === 'Consuming') this.#attend(scene, pod, state, now);

    const status = { ...trial.stored, startedAt: this.#startedAt };
    if (state?.phase === 'NoProbe' || (state?.phase === 'Consuming' && !state.trial))
      return { ...status, result: 'NotMetered' };
    const lastedMs = now - (Date.parse(this.#startedAt ?? '') || now);
    const durationMs = parseDuration(scene.spec.duration);
    const hasWatched = now - this.#watchedSince >= Math.min(durationMs, LEAST_WATCHED_MS);
    const result = trial.verdict(now, {
      hasLasted: hasWatched && lastedMs >= durationMs,
      isOver: hasWatched && lastedMs >= parseDuration(scene.spec.maxDuration),
    });
    return result === 'Going' ? status : { ...status, result, comparedRuns: trial.comparedRuns };
  }

  #attend(scene: TrialScene, pod: WorkerPod, state: WorkerState, now: number): void {
    const trial = this.#trial;
    const { uid } = pod.metadata;
    const { badRuns = 0, badRun, clearance } = state.trial ?? {};
    if (this.#pod?.uid !== uid) {
      const overdue = new Set(clearance?.overdue);
      this.#pod = {
        uid,
        badRuns: clearance?.badRuns ?? 0,
        goodRuns: new Map(),
        overdue,
        sentAt: 0,
      };
    }
    const known = this.#pod;
    this.#hasHadTask ||= badRuns > 0 || state.queues.some(({ totals }) => totals.received > 0);

    if ((state.ended ?? pod.workerEnded) && !known.hasDied) {
      known.hasDied = this.#hasHadTask = true;
      this.#noteFailure(scene, state.ended?.running[0]?.name ?? ANY_TASK, 'WorkerLostError', now);
    }
    if (badRuns > known.badRuns && badRun)
      this.#noteFailure(scene, badRun.name, badRun.exception, now);
    known.badRuns = badRuns;
    const running = this.#fleet.outcomes.runningIn(pod);
    known.overdue = known.overdue.intersection(new Set(running.map(({ id }) => id)));
    if (now >= trial.closedUntil)
      this.#noteOverdue(scene, known, running, state.worker?.slots ?? 1, now);
    if (now < trial.closedUntil || pod.trialPod !== trial.stored.pods) return;

    const isBlocked = state.worker && known.overdue.size >= capacityOf(state.worker);
    // The kubelet would wait longer after each death. The pod stays until its journal has been read.
    if (known.hasDied ? !state.recovery?.settling : isBlocked) return trial.replacePod();
    const wanted = { instance: state.instance, badRuns, overdue: [...known.overdue] };
    if (!known.hasDied && !isDeepStrictEqual(clearance, wanted))
      this.#clear(pod, known, wanted, now);
  }

  #noteFailure(
    { spec, podsGetLikeTasks }: TrialScene,
    task: string,
    exception: string,
    now: number,
  ): void {
    const isUsual = !podsGetLikeTasks && this.#oldExceptions.has(`${exception} ${task}`);
    if (isJudged(spec, task) && !ignoresException(spec, exception) && !isUsual)
      this.#trial.noteBadRun({ task, exception }, now);
  }

  #noteOverdue(
    scene: TrialScene,
    known: OnTrial,
    running: RunningSince[],
    slots: number,
    now: number,
  ): void {
    const late = running.find((task) => {
      const isWarm = (known.goodRuns.get(task.name) ?? 0) > slots;
      return !known.overdue.has(task.id) && isOverdue(scene, task, isWarm ? now : now - WARM_UP_MS);
    });
    if (!late) return;
    known.overdue.add(late.id);
    const alike = [...this.#overdueOnOld.values()].filter((name) => name === late.name).length;
    this.#trial.noteBadRun({ task: late.name }, now, { runs: alike, bad: alike });
  }

  #noteOverdueOnOld(scene: TrialScene, now: number): void {
    const overdue = scene.pods
      .filter(({ specHash }) => specHash !== scene.specHash)
      .flatMap((pod) => this.#fleet.outcomes.runningIn(pod))
      .filter((task) => isOverdue(scene, task, now));
    for (const { id, name } of overdue) {
      if (!this.#overdueOnOld.has(id)) this.#trial.noteOldRuns(name, { runs: 1, bad: 1 }, now);
    }
    this.#overdueOnOld = new Map(overdue.map(({ id, name }) => [id, name]));
  }

  /** No decision waits for it. The next report shows whether it has arrived. */
  #clear(
    { sidecar, metadata }: WorkerPod,
    known: OnTrial,
    clearance: Clearance,
    now: number,
  ): void {
    const { isLeading, log } = this.#context;
    if (!sidecar || now - known.sentAt < REVIEW_MS || !isLeading()) return;
    known.sentAt = now;
    sendClearance(sidecar, clearance).catch((error: unknown) =>
      log.debug('Could not clear a pod on trial', { pod: keyOf(metadata), error }),
    );
  }
}

function isOverdue(scene: TrialScene, { name, since }: RunningSince, at: number): boolean {
  const usual =
    scene.podsGetLikeTasks && isJudged(scene.spec, name) ? scene.usualSeconds(name) : undefined;
  return usual !== undefined && at - since >= overdueAfterMs(usual);
}
