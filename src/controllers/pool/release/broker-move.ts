// When a broker's address changes, the pool's Deployment stays as it is until its workers find
// nothing more at the old one. They are the judge, since the operator may have lost its password.
import { GROUP } from '../../../api/names.ts';
import { allowsSurge, hasProbe, type PoolSpec } from '../../../api/pool.ts';
import type { Broker } from '../../../brokers/broker.ts';
import type { Deployment } from '../../../fleet/cache/deployment.ts';
import type { WorkerPod } from '../../../fleet/cache/worker-pod.ts';
import type { Reading } from '../../../fleet/connections/depth-poller.ts';
import type { WorkerReports } from '../../../fleet/workers/reports.ts';
import type { KubeEvent } from '../../../kube/events.ts';
import { countDue } from '../../../protocol/counts.ts';
import type { WorkerState } from '../../../protocol/worker-state.ts';
import { parseDuration } from '../../../time/duration.ts';

/** On a pool's Deployment: where its workers take their tasks from. */
export const ADDRESS_ANNOTATION = `${GROUP}/broker-address`;

/** For a worker that does not start, or does not reach the old address. */
const GIVE_UP_AFTER_MS = 600_000;
const LEAST_QUIET_MS = 5000;

export interface Move {
  from: string;
  /** Of the pods that stay there. */
  replicas: number;
}

export interface MoveScene {
  spec: PoolSpec;
  /** Absent while the broker's settings are unusable. */
  address?: string;
  deployment?: Deployment;
  /** Those of that Deployment. */
  pods: WorkerPod[];
  hasEverRun: boolean;
  isCalledOff: boolean;
  now: number;
}

export function addressOf({ address, prefix }: Pick<Broker, 'address' | 'prefix'>): string {
  return address
    .split(';')
    .map((each) => (prefix ? `${each} (${prefix})` : each))
    .join(';');
}

/** A list of hosts that gains or loses one is still the same broker. */
function isSame(one: string, other: string): boolean {
  return one.split(';').some((each) => other.split(';').includes(each));
}

export class BrokerMove {
  readonly #reports: WorkerReports;
  readonly #tell: (event: KubeEvent) => void;
  #lastRead?: { address: string; waiting: number };
  #move?: { from: string; since: number; isOver?: true };
  /** By UID: since when each old pod has been as it is. */
  #pods = new Map<string, { doing: string; since: number }>();

  constructor(
    reports: WorkerReports,
    tell: (event: KubeEvent) => void,
    from: string | undefined,
    now: number,
  ) {
    this.#reports = reports;
    this.#tell = tell;
    this.#move = from === undefined ? undefined : { from, since: now };
  }

  /** A queue that cannot be read counts as it last could be. */
  noteReadings(address: string | undefined, readings: Reading[]): void {
    if (address === undefined || readings.some(({ state }) => state === 'pending')) return;
    const depths = readings.flatMap((reading) => (reading.state === 'ok' ? [reading.depth] : []));
    if (depths.length < readings.length && this.#lastRead?.address === address) return;
    const counts = depths.map(
      ({ ready, probablyDeferred, due }) => ready + probablyDeferred + countDue(due),
    );
    this.#lastRead = { address, waiting: counts.reduce((sum, count) => sum + count, 0) };
  }

  look(scene: MoveScene): Move | undefined {
    const { address, deployment, now } = scene;
    const from = deployment?.metadata.annotations?.[ADDRESS_ANNOTATION];
    const hasMoved =
      address === undefined ? this.#move !== undefined : !isSame(address, from ?? address);
    if (!deployment || from === undefined || !hasMoved) return (this.#move = undefined);
    const move = (this.#move = this.#move?.from === from ? this.#move : this.#begin(scene, from));
    if (move.isOver) return undefined;

    const { needed, isEmpty } = this.#review(scene);
    const lacking = Math.max(Math.max(deployment.replicas, 1) - scene.pods.length, 0);
    const replicas = needed + (now - move.since < GIVE_UP_AFTER_MS ? lacking : 0);
    if (replicas > 0 && !scene.isCalledOff)
      return { from, replicas: Math.min(replicas, Math.max(deployment.replicas, 1)) };
    move.isOver = true;
    if (isEmpty && replicas === 0)
      this.#tell({ type: 'Normal', reason: 'BrokerMoved', message: `No task is left at ${from}` });
    else this.#warn(from, scene.isCalledOff ? 'promote was run' : 'no worker reached it in 10m');
    return undefined;
  }

  #begin(
    { spec, deployment, pods, hasEverRun, now }: MoveScene,
    from: string,
  ): { from: string; since: number; isOver?: true } {
    const waiting = this.#lastRead?.address === from ? this.#lastRead.waiting : undefined;
    const hasWorker = pods.some((pod) => this.#reports.latest(pod)?.state.phase === 'Consuming');
    const mayHaveTasks = hasWorker || (waiting === undefined ? hasEverRun : waiting > 0);
    const isStopped = spec.replicas === 0 || (spec.scaling.paused && deployment?.replicas === 0);
    if (mayHaveTasks && hasProbe(spec) && !isStopped) return { from, since: now };
    if (waiting)
      this.#warn(
        from,
        `${waiting} were waiting, and the pool ${isStopped ? 'is held at zero' : 'has no probe'}`,
      );
    return { from, since: now, isOver: true };
  }

  #review({ spec, pods, now }: MoveScene): { needed: number; isEmpty: boolean } {
    // Producers may still be sending there. But without a surge, the new address waits meanwhile.
    const patienceMs = allowsSurge(spec) ? parseDuration(spec.scaling.scaleDownAfter) : 0;
    const before = this.#pods;
    this.#pods = new Map();
    let [needed, isEmpty] = [0, false];
    for (const pod of pods) {
      const doing = activityOf(this.#reports.liveState(pod));
      const known = before.get(pod.metadata.uid);
      const since = known?.doing === doing && doing !== 'busy' ? known.since : now;
      this.#pods.set(pod.metadata.uid, { doing, since });
      const isDone =
        now - since >= (doing === 'away' ? GIVE_UP_AFTER_MS : Math.max(patienceMs, LEAST_QUIET_MS));
      needed += Number(!isDone);
      isEmpty ||= isDone && doing !== 'away';
    }
    return { needed, isEmpty };
  }

  #warn(from: string, cause: string): void {
    const message = `Tasks may be left at ${from}: ${cause}. To run them, give a pool a CeleryBroker with that address`;
    this.#tell({ type: 'Warning', reason: 'TasksLeftBehind', message });
  }
}

/** For an idle worker, a text that changes with each task. */
function activityOf(state: WorkerState | undefined): string {
  const { queues = [], phase, worker } = state ?? {};
  const holdsTasks = queues.some((q) => q.running + q.reserved + q.rateLimited + q.due.length > 0);
  if (holdsTasks || worker?.setup?.paused.length) return 'busy';
  return phase === 'Consuming' ? queues.map(({ totals }) => totals.received).join() : 'away';
}
