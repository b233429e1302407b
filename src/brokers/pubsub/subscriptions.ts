import { isObject } from '../../json/json.ts';
import { BrokerError } from '../broker.ts';
import type { Google } from './google.ts';
import { NotFound } from './http.ts';

const PUNCTUATION = /[!-,/:-@[-^`{-~]/g;

export interface Subscription {
  /** As in projects/PROJECT/subscriptions/ID. */
  path: string;
  topic: string;
  /** The attribute routing_key that it lets through. */
  routingKey?: string;
  /** A message that is put back comes nearer its dead-letter topic, or is delayed. */
  countsDeliveries: boolean;
  /** Absent if it never expires. */
  ttl?: string;
}

/** A Celery queue's subscription, as kombu names it. */
export function subscriptionId(prefix: string, queue: string): string {
  const name = queue.startsWith(prefix) ? queue : prefix + queue;
  return name.replaceAll(PUNCTUATION, '_').replaceAll('.', '-');
}

/** Undefined for one that does not exist. Rejects with a BrokerError. */
export async function findSubscription(
  google: Google,
  project: string,
  id: string,
): Promise<Subscription | undefined> {
  if (!/^(?!goog)[A-Za-z][\w-]{2,254}$/.test(id)) {
    throw new BrokerError(
      'Refused',
      `Pub/Sub cannot have a subscription "${id}"; with its prefix, a name is 3 to 255 ASCII characters with no space, and begins with a letter but not with "goog"`,
    );
  }
  const path = `projects/${project}/subscriptions/${id}`;
  const found = await google
    .call({
      service: 'pubsub',
      method: 'GET',
      path: `/v1/${path}`,
      permission: 'pubsub.subscriptions.get',
    })
    .catch((error: unknown) => {
      if (!(error instanceof NotFound)) throw error;
    });
  if (!found) return undefined;
  const { topic, filter, deadLetterPolicy, retryPolicy, expirationPolicy } = found;
  // A subscription outlives its topic, and then gets nothing more.
  if (typeof topic !== 'string' || !/^projects\/[\w.:-]+\/topics\/[\w.~+%-]+$/.test(topic)) {
    const message = `the topic of subscription ${id} has been deleted; delete the subscription too, and a worker creates both anew`;
    throw new BrokerError('Refused', message);
  }
  const ttl = isObject(expirationPolicy) ? expirationPolicy['ttl'] : undefined;
  return {
    path,
    topic,
    routingKey:
      typeof filter === 'string'
        ? /^attributes\.routing_key\s*=\s*"([^"]*)"$/.exec(filter)?.[1]
        : undefined,
    countsDeliveries: isObject(deadLetterPolicy) || isObject(retryPolicy),
    ttl: typeof ttl === 'string' ? ttl : undefined,
  };
}

/** Writes its lifetime again as it is, which starts that time anew. */
export async function keepAlive(google: Google, { path, ttl }: Subscription): Promise<void> {
  if (ttl === undefined) return;
  await google.call({
    service: 'pubsub',
    method: 'PATCH',
    path: `/v1/${path}`,
    body: { subscription: { expirationPolicy: { ttl } }, updateMask: 'expirationPolicy' },
    permission: 'pubsub.subscriptions.update',
  });
}
