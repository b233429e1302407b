import { isDeepStrictEqual } from 'node:util';
import { configuresWorkers, type BrokerSpec } from '../../api/broker.ts';
import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import { brokerKeyOf, type BrokerResource, type PoolResource } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { workerShape, type LearnedFacts, type WorkerShape } from '../../fleet/workers/shape.ts';
import {
  podFields,
  specHash,
  templateHash,
  type PoolIdentity,
  type PoolInput,
} from '../../manifests/pool-input.ts';
import { sidecarPort } from '../../manifests/sidecar-access.ts';
import { PROBE_PATIENCE_MS } from '../../protocol/worker-state.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Context } from '../context.ts';
import { guessWarnings, proxyWarnings, templateWarnings } from './pool-warnings.ts';
import { definitionsHash } from './queues-file.ts';
import { sidecarsUnreachable, workerWarnings } from './warnings.ts';
import { storedWarnings, updateFacts } from './learned-facts.ts';

/** A ready pod's sidecar is up, so the network must block one that is unreachable this long. */
const UNREACHABLE_AFTER_MS = 20_000;

export interface Wanted {
  input: PoolInput;
  hash: string;
  templateHash: string;
}

interface Hashed extends Omit<Wanted, 'input'> {
  versions: string;
  spec: PoolSpec;
}

export interface Known {
  /** Absent while there is no broker, or no template to follow. What runs is then left as it is. */
  wanted?: Wanted;
  shape: WorkerShape;
  warnings: Warning[];
  /** When the silence of sidecars or probes will have lasted long enough to count. */
  reviewAt?: number;
}

/** What one pool's pods should be, and what the pods of that spec have told of themselves. */
export class PoolKnowledge {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #pool: PoolIdentity;
  #facts: LearnedFacts;
  /** Of the newest template, and of one that works in its place. */
  #hashed: Hashed[] = [];

  constructor(context: Context, fleet: Fleet, pool: PoolIdentity, stored: LearnedFacts) {
    this.#context = context;
    this.#fleet = fleet;
    this.#pool = pool;
    this.#facts = stored;
  }

  /** `pods` are those that are not on their way out. */
  update(resource: PoolResource, spec: PoolSpec, pods: WorkerPod[], hasTemplate: boolean): Known {
    const wanted = hasTemplate ? this.wanted(resource, spec) : undefined;
    const { lost, reviewAt } = this.#contact(pods);
    const current = pods.filter((pod) => pod.specHash === wanted?.hash);
    const missedAt = this.#probeMissedAt(current);
    const probeMissing = missedAt <= this.#context.clock.now();
    const unreachable = lost && current.some((pod) => pod.readySince !== undefined);
    const reported = wanted
      ? this.#learn(brokerKeyOf(resource), wanted, current, { probeMissing, unreachable })
      : [];
    const shape = workerShape(spec, wanted?.hash, this.#facts);
    const next = Math.min(reviewAt ?? Infinity, probeMissing ? Infinity : missedAt);
    return {
      wanted,
      shape,
      warnings: [
        ...(lost ? [sidecarsUnreachable(sidecarPort(spec))] : []),
        ...reported,
        ...(wanted ? guessWarnings(spec, shape) : []),
        ...proxyWarnings(spec, current),
        ...templateWarnings(spec),
      ],
      reviewAt: next === Infinity ? undefined : next,
    };
  }

  /** A worker of that spec has reported, now or before the pool went to zero. */
  hasReported(hash: string | undefined): boolean {
    const { specHash: factsOf, slotsPerReplica, unconfirmed } = this.#facts;
    return factsOf === hash && slotsPerReplica !== undefined && !unconfirmed;
  }

  factsToStore(hash: string | undefined): LearnedFacts {
    // Another template may have other tasks.
    const outdated = hash !== undefined && hash !== this.#facts.specHash;
    return outdated
      ? { ...this.#facts, taskDigests: undefined, refusesJson: undefined }
      : this.#facts;
  }

  wanted(resource: PoolResource, spec: PoolSpec): Wanted | undefined {
    const broker = this.#context.caches.brokers.get(brokerKeyOf(resource));
    const workersBroker = broker && forWorkers(broker);
    if (!broker || !workersBroker) return undefined;
    const secretsRotatedAt = broker.status?.secretsRotatedAt;
    const definitions = this.#definitions(resource, spec);
    const input = { ...this.#pool, spec, broker: workersBroker, secretsRotatedAt, definitions };
    const { uid, generation } = broker.metadata;
    const versions = [
      resource.metadata.generation,
      uid,
      generation,
      secretsRotatedAt,
      broker.status?.secretOptions,
      definitions,
    ].join();
    const isSame = (each: Hashed): boolean =>
      each.versions === versions && isDeepStrictEqual(podFields(each.spec), podFields(spec));
    const hashed = this.#hashed.find(isSame) ?? {
      versions,
      spec,
      hash: specHash(input),
      templateHash: templateHash(input),
    };
    this.#hashed = [{ ...hashed, spec }, ...this.#hashed.filter((each) => each !== hashed)].slice(
      0,
      2,
    );
    return { input, hash: hashed.hash, templateHash: hashed.templateHash };
  }

  #definitions(resource: PoolResource, spec: PoolSpec): string | undefined {
    if (!hasProbe(spec)) return undefined;
    const directives = this.#fleet.directives.of(brokerKeyOf(resource));
    return definitionsHash(directives, workerShape(spec, undefined, this.#facts).taskQueues);
  }

  /** Whether every ready pod's sidecar is out of reach, or when that will be known. */
  #contact(pods: WorkerPod[]): { lost: boolean; reviewAt?: number } {
    const since = pods.flatMap((pod) => {
      if (pod.readySince === undefined || !pod.sidecar) return [];
      return Math.max(this.#fleet.reports.unreachableSince(pod) ?? Infinity, pod.readySince);
    });
    if (since.length === 0 || since.includes(Infinity)) return { lost: false };
    const lostAt = Math.min(...since) + UNREACHABLE_AFTER_MS;
    return lostAt <= this.#context.clock.now() ? { lost: true } : { lost: false, reviewAt: lostAt };
  }

  /** Timed from the container's status, since the sidecar's timer runs while the worker is down. */
  #probeMissedAt(pods: WorkerPod[]): number {
    const silent = pods.filter((pod) => this.#fleet.reports.liveState(pod)?.phase === 'NoProbe');
    return Math.min(...silent.map((pod) => pod.workerRunningSince ?? Infinity)) + PROBE_PATIENCE_MS;
  }

  /** Returns what the workers of this spec warn of, or last did. */
  #learn(
    brokerKey: string,
    { input: { spec, broker }, hash }: Wanted,
    current: WorkerPod[],
    silence: { probeMissing: boolean; unreachable: boolean },
  ): Warning[] {
    const { reports, brokers, directives } = this.#fleet;
    const around = {
      namespace: this.#pool.namespace,
      broker: brokers.broker(brokerKey),
      appConfigures: !configuresWorkers(broker),
      isDeclared: (queue: string) => directives.of(brokerKey).has(queue),
    };
    const states = current.flatMap((pod) => reports.latest(pod)?.state ?? []);
    this.#facts = updateFacts(this.#facts, {
      spec,
      specHash: hash,
      states,
      around,
      podWarnings: proxyWarnings(spec, current),
      ...silence,
    });
    // No facts are learned from a worker that is Starting, but its problems may say why.
    const starting = states.filter(({ phase }) => phase === 'Starting');
    const known = this.#facts.specHash === hash ? storedWarnings(this.#facts) : [];
    return workerWarnings(spec, starting, around, known);
  }
}

/** Undefined while it is not certain that the operator's own key would stay out of the pods. */
function forWorkers({ metadata, spec, status }: BrokerResource): BrokerSpec | undefined {
  if (!spec.ok) return undefined;
  if (!spec.value.transportOptionsFrom) return spec.value;
  const { secretOptions, observedGeneration } = status ?? {};
  if (observedGeneration !== metadata.generation || secretOptions === 'Mixed') return undefined;
  return secretOptions === 'ForOperator'
    ? { ...spec.value, transportOptionsFrom: undefined }
    : spec.value;
}
