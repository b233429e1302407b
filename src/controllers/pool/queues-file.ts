import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { BrokerDirectives } from '../../fleet/queues/directives.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';
import { hashOf } from '../../json/json.ts';
import { CONFIG_MAPS, keyOf, type KubeObject } from '../../kube/types.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import { buildQueuesConfigMap, queuesConfigMapName } from '../../manifests/queues-config-map.ts';
import type { QueueDirectives } from '../../protocol/queue-directives.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Context } from '../context.ts';
import type { PodAnnotator } from './annotate-pods.ts';
import { guarded } from './ownership.ts';
import { recordRevertedEdit } from './reverted-edits.ts';
import { VolumeRefresh } from './volume-refresh.ts';
import { Write } from './writes.ts';

/** A ConfigMap holds 1 MiB. A pool's own queues come first, and others are left out past this. */
const MOST_DEFINITION_BYTES = 512 * 1024;

/** A worker reads definitions only as it starts, so a change to one of its own needs new pods. */
export function definitionsHash(
  directives: BrokerDirectives,
  queues: string[],
): string | undefined {
  const own = queues.toSorted().flatMap((queue) => directives.get(queue)?.definition ?? []);
  return own.length > 0 ? hashOf(own) : undefined;
}

/** Tasks also send to queues that their pool does not take from, so it is told of those too. */
function directivesFor(
  directives: BrokerDirectives,
  spec: PoolSpec,
  queues: string[],
): QueueDirectives {
  if (!hasProbe(spec)) return { definitions: [], paused: [] };
  const names = [...directives.keys()].toSorted();
  let bytes = 0;
  const definitions = [...new Set([...queues, ...names])]
    .flatMap((name) => directives.get(name)?.definition ?? [])
    .filter(
      (queue) => (bytes += Buffer.byteLength(JSON.stringify(queue))) <= MOST_DEFINITION_BYTES,
    );
  // Without spec.queues, the next pod may take from a queue that is not known yet.
  const paused = names.filter(
    (name) => directives.get(name)?.paused && (spec.queues?.includes(name) ?? true),
  );
  return { definitions, paused };
}

/** The ConfigMap through which one pool's workers learn of declared and paused queues. */
export class QueuesFile {
  readonly write: Write;
  readonly #context: Context;
  readonly #reports: WorkerReports;
  readonly #pool: PoolIdentity;
  readonly #volumes: VolumeRefresh;
  #written?: { from: BrokerDirectives; inputs: string; hash: string; version?: string };
  #paused: string[] = [];
  /** The pods that were there when the paused queues last changed. */
  #outdated = new Set<string>();

  constructor(
    context: Context,
    reports: WorkerReports,
    pool: PoolIdentity,
    annotator: PodAnnotator,
  ) {
    this.#context = context;
    this.#reports = reports;
    this.#pool = pool;
    this.#volumes = new VolumeRefresh(context.clock, annotator);
    this.write = new Write(context, pool, 'queues ConfigMap');
  }

  get warnings(): Warning[] {
    const { failure } = this.write;
    if (!failure) return [];
    const cause = failure.conflict
      ? "exists and is not this pool's; delete it"
      : `is refused by the API server: ${failure.message}`;
    const message = `Workers do not learn of paused and declared queues, since ConfigMap "${queuesConfigMapName(this.#pool)}" ${cause}`;
    return [{ reason: 'QueuesNotDelivered', message }];
  }

  async apply(from: BrokerDirectives, spec: PoolSpec, queues: string[]): Promise<void> {
    const wanted = JSON.stringify(spec.commonMetadata ?? {});
    await this.write.attempt(wanted, () => this.#write(from, spec, queues));
  }

  /** Has the kubelet pass the file on to pods that lag. Resolves to the delay until the next look. */
  refresh(pods: WorkerPod[]): Promise<number | undefined> {
    const lagging = pods.filter((pod) => this.#outdated.has(pod.metadata.uid) || this.#lags(pod));
    this.#outdated.clear();
    return this.#volumes.nudge(this.write.retryInMs === undefined ? lagging : []);
  }

  async #write(from: BrokerDirectives, spec: PoolSpec, queues: string[]): Promise<void> {
    const { caches, client } = this.#context;
    const key = keyOf({ ...this.#pool, name: queuesConfigMapName(this.#pool) });
    const cached = caches.configMaps.get(key);
    const written = this.#written;
    const isIntact = written !== undefined && written.version === cached?.metadata.resourceVersion;
    const inputs = JSON.stringify([spec.worker.probe, spec.queues, queues, spec.commonMetadata]);
    if (isIntact && written.from === from && written.inputs === inputs) return;

    const directives = directivesFor(from, spec, queues);
    const hash = hashOf([directives, spec.commonMetadata]);
    const isEmpty = directives.definitions.length + directives.paused.length === 0;
    let version = cached?.metadata.resourceVersion;
    if (!(isIntact && written.hash === hash) && (cached || !isEmpty)) {
      const manifest = guarded(
        buildQueuesConfigMap(this.#pool, spec.commonMetadata, directives),
        cached,
      );
      const stored = await client.apply<KubeObject>(CONFIG_MAPS, manifest);
      caches.configMaps.remember(stored);
      const wasEdited = written?.hash === hash && stored.metadata.resourceVersion !== version;
      if (wasEdited)
        recordRevertedEdit(this.#context, this.#pool, `ConfigMap ${stored.metadata.name}`);
      version = stored.metadata.resourceVersion;
    }
    const changed = queues.some((q) => this.#paused.includes(q) !== directives.paused.includes(q));
    if (changed && version !== cached?.metadata.resourceVersion) {
      this.#outdated = new Set(caches.pods.inGroup(keyOf(this.#pool)).map((p) => p.metadata.uid));
      this.#volumes.startOver();
    }
    this.#paused = directives.paused;
    this.#written = { from, inputs, hash, version };
  }

  #lags(pod: WorkerPod): boolean {
    const { phase, worker } = this.#reports.latest(pod)?.state ?? {};
    const paused = worker?.setup?.paused;
    if (phase !== 'Consuming' || !worker || !paused) return false;
    // A worker pauses only the queues of its tasks.
    const queues = worker.queues.filter((queue) => !worker.stepQueues?.includes(queue));
    return queues.some((queue) => paused.includes(queue) !== this.#paused.includes(queue));
  }
}
