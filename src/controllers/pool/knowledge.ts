import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import { brokerKeyOf, type PoolResource } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { workerShape, type WorkerFacts, type WorkerShape } from '../../fleet/workers/shape.ts';
import type { Warning } from '../../kube/conditions.ts';
import { specHash, type PoolIdentity, type PoolInput } from '../../manifests/pool-input.ts';
import { SIDECAR_PORT } from '../../protocol/pod.ts';
import type { Context } from '../context.ts';
import { definitionsHash } from './queues-file.ts';
import { sidecarsUnreachable, workerWarnings } from './warnings.ts';
import { updateFacts } from './worker-facts.ts';

/** A ready pod's sidecar is up, so one that we cannot reach for this long is walled off. */
const UNREACHABLE_AFTER_MS = 20_000;

interface Wanted {
  input: PoolInput;
  hash: string;
}

export interface Known {
  /** Absent while there is no broker to point the pods at. What runs is then left as it is. */
  wanted?: Wanted;
  shape: WorkerShape;
  warnings: Warning[];
  /** When sidecars that do not answer will count as out of reach. */
  reviewAt?: number;
}

/** What one pool's pods should be, and what the pods of that spec have told of themselves. */
export class PoolKnowledge {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #pool: PoolIdentity;
  #facts: WorkerFacts;
  #hashed?: { versions: string; hash: string };

  constructor(context: Context, fleet: Fleet, pool: PoolIdentity, stored: WorkerFacts) {
    this.#context = context;
    this.#fleet = fleet;
    this.#pool = pool;
    this.#facts = stored;
  }

  /** `pods` are those that are not on their way out. */
  update(resource: PoolResource, spec: PoolSpec, pods: WorkerPod[]): Known {
    const wanted = this.#wanted(resource, spec);
    const { lost, reviewAt } = this.#contact(pods);
    const reported = wanted ? this.#learn(brokerKeyOf(resource), wanted, pods, lost) : [];
    return {
      wanted,
      shape: workerShape(spec, wanted?.hash, this.#facts),
      warnings: [...(lost ? [sidecarsUnreachable(SIDECAR_PORT)] : []), ...reported],
      reviewAt,
    };
  }

  factsToStore(hash: string | undefined): WorkerFacts {
    // Another template may have other tasks.
    const outdated = hash !== undefined && hash !== this.#facts.specHash;
    return outdated ? { ...this.#facts, taskDigests: undefined } : this.#facts;
  }

  #wanted(resource: PoolResource, spec: PoolSpec): Wanted | undefined {
    const broker = this.#context.caches.brokers.get(brokerKeyOf(resource));
    if (!broker?.spec.ok) return undefined;
    const secretsRotatedAt = broker.status?.secretsRotatedAt;
    const definitions = this.#definitions(resource, spec);
    const input = { ...this.#pool, spec, broker: broker.spec.value, secretsRotatedAt, definitions };
    const { uid, generation } = broker.metadata;
    const versions = [
      resource.metadata.generation,
      uid,
      generation,
      secretsRotatedAt,
      definitions,
    ].join();
    if (this.#hashed?.versions !== versions) this.#hashed = { versions, hash: specHash(input) };
    return { input, hash: this.#hashed.hash };
  }

  #definitions(resource: PoolResource, spec: PoolSpec): string | undefined {
    if (!hasProbe(spec)) return undefined;
    const directives = this.#fleet.directives.of(brokerKeyOf(resource));
    return definitionsHash(directives, workerShape(spec, undefined, this.#facts).queues);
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

  /** Returns what the workers of this spec warn of, or last did. */
  #learn(
    brokerKey: string,
    { input: { spec }, hash }: Wanted,
    pods: WorkerPod[],
    contactLost: boolean,
  ): Warning[] {
    const { reports, brokers, directives } = this.#fleet;
    const around = {
      namespace: this.#pool.namespace,
      broker: brokers.broker(brokerKey),
      isDeclared: (queue: string) => directives.of(brokerKey).has(queue),
    };
    const current = pods.filter((pod) => pod.specHash === hash);
    const states = current.flatMap((pod) => reports.latest(pod)?.state ?? []);
    this.#facts = updateFacts(this.#facts, {
      spec,
      specHash: hash,
      states,
      around,
      unreachable: contactLost && current.some((pod) => pod.readySince !== undefined),
    });
    // A worker that cannot start teaches nothing, but may say why.
    const starting = states.filter(({ phase }) => phase === 'Starting');
    const known = this.#facts.specHash === hash ? this.#facts.warnings : undefined;
    return workerWarnings(spec, starting, around, known);
  }
}
