import { isDeepStrictEqual } from 'node:util';
import type { QueueSpec, QueueStatus } from '../../api/queue.ts';
import { bindingsOf, type Binding, type Declaration, type Remark } from '../../brokers/topology.ts';
import { brokerKeyOf, type QueueResource } from '../../fleet/cache/caches.ts';
import { celeryName } from '../../fleet/cache/queue-name.ts';
import { describeBrokerFailure } from '../../fleet/connections/connections.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { holdsMessages } from '../../fleet/queues/counts.ts';
import { governing } from '../../fleet/queues/governing.ts';
import { queueKey } from '../../fleet/queues/queue-index.ts';
import { notReady, stalled, type ConditionDraft } from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import type { QueueDefinition } from '../../protocol/queue-directives.ts';
import type { Context } from '../context.ts';
import { BackgroundDeclarer } from './background-declarer.ts';
import { declarationOf } from './declaration.ts';

/** Objects that are applied together arrive one by one, the dead-letter queue's perhaps last. */
const DEAD_LETTER_OBJECT_WAIT_MS = 2000;

export interface DeclareState {
  /** Absent until the broker has answered. Status is left as it is meanwhile. */
  fields?: Pick<QueueStatus, 'declared' | 'retiredBindings'>;
  /** Why the queue is not ready. */
  unready?: ConditionDraft[];
  remark?: Remark;
  delayMs?: number;
}

/** Works out what to declare for each CeleryQueue, and what its status says of the result. */
export class DeclaredQueues {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #declarer: BackgroundDeclarer;
  readonly #waitingSince = new Map<string, number>();

  constructor(context: Context, fleet: Fleet, visit: (key: string) => void) {
    this.#context = context;
    this.#fleet = fleet;
    this.#declarer = new BackgroundDeclarer(context, visit);
  }

  /** False while a declaration is under way. Its end brings another visit. */
  forget(key: string): boolean {
    this.#waitingSince.delete(key);
    return this.#declarer.forget(key);
  }

  step(resource: QueueResource, spec: QueueSpec): DeclareState {
    const { brokers } = this.#fleet;
    const key = keyOf(resource.metadata);
    if (!spec.declare) {
      this.forget(key);
      return { fields: {} };
    }
    const brokerKey = brokerKeyOf(resource);
    const name = celeryName(resource, spec);
    const wanted = declarationOf(name, spec.declare);
    const { declared, retiredBindings } = resource.status ?? {};
    // While the broker cannot be asked, workers that reach it first create the queue as wanted.
    const untried = { declared: declared ?? wanted.definition, retiredBindings };
    const broker = brokers.broker(brokerKey);
    if (broker && !broker.topology) return { fields: {} };
    if (!broker?.topology || brokers.health(brokerKey).state !== 'ok') {
      this.#declarer.doubt(key);
      return { fields: untried };
    }

    const declaration = broker.abilities.queueArguments
      ? this.#settle(key, brokerKey, wanted)
      : wanted;
    if (typeof declaration === 'number') {
      // The queue itself cannot wait: a worker that is already starting would create it first.
      const alone = { ...wanted, deadLetterQueue: undefined };
      this.#declarer.ask(key, broker.topology, { declaration: alone, unbind: [] });
      return { delayMs: declaration };
    }
    const retired = without(
      [...(retiredBindings ?? []), ...(declared ? bindingsOf(declared) : [])],
      bindingsOf(wanted.definition),
    );
    const reading = brokers.reading(brokerKey, name);
    const isEmpty = reading.state === 'ok' && !holdsMessages(reading.depth);
    const unbind = isEmpty || !broker.abilities.restoresThroughBindings ? retired : [];
    const { verdict, delayMs } = this.#declarer.ask(key, broker.topology, { declaration, unbind });

    if (!verdict) return {};
    if (verdict.state === 'failed') {
      const unready = [notReady(...describeBrokerFailure(brokerKey, verdict))];
      return { fields: untried, unready, delayMs };
    }
    if (verdict.state === 'refused') {
      const fields = {
        declared: survivor(declared, wanted.definition, verdict.reason),
        retiredBindings,
      };
      return { fields, unready: stalled(verdict.reason, verdict.message), delayMs };
    }
    const left = without(retired, verdict.unbound);
    const fields = {
      declared: wanted.definition,
      retiredBindings: left.length > 0 ? left : undefined,
    };
    return { fields, remark: verdict.remark, delayMs };
  }

  /** Leaves a dead-letter queue to its own declaration, or says how long to wait for one. */
  #settle(key: string, brokerKey: string, wanted: Declaration): Declaration | number {
    const { caches, clock } = this.#context;
    if (wanted.deadLetterQueue === undefined) return wanted;
    const object = governing(caches.queues, queueKey(brokerKey, wanted.deadLetterQueue));
    if (object?.spec.ok && object.spec.value.declare)
      return { ...wanted, deadLetterQueue: undefined };
    const since = this.#waitingSince.get(key) ?? clock.monotonic();
    this.#waitingSince.set(key, since);
    const left = since + DEAD_LETTER_OBJECT_WAIT_MS - clock.monotonic();
    return object || left <= 0 ? wanted : left;
  }
}

/** After a refusal, workers keep the definition that they have, unless that is what conflicts. */
function survivor(
  declared: QueueDefinition | undefined,
  wanted: QueueDefinition,
  reason: string,
): QueueDefinition | undefined {
  return reason !== 'DeclareRefused' && isDeepStrictEqual(declared, wanted) ? undefined : declared;
}

function without(bindings: Binding[], others: Binding[]): Binding[] {
  const id = ({ exchange, routingKey }: Binding): string => JSON.stringify([exchange, routingKey]);
  const distinct = new Map(bindings.map((binding) => [id(binding), binding]));
  for (const other of others) distinct.delete(id(other));
  return [...distinct.values()];
}
