import { describeProblems, parseField } from '../../api/parse.ts';
import { REPLAY_ANNOTATION, replayRequest, type ReplayRequest } from '../../api/pool-recovery.ts';
import type { Broker } from '../../brokers/broker.ts';
import type { PoolResource } from '../../fleet/cache/caches.ts';
import type { RawResource } from '../../fleet/cache/resource.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { quarantineOf } from '../../protocol/recovery.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import type { Notices } from './notices.ts';

/** Passes the request in a pool's annotation on to its workers, or says why not. */
export async function passOnReplay(
  context: Context,
  pool: PoolResource,
  broker: Broker,
  queues: readonly string[],
  notices: Notices,
): Promise<void> {
  const { caches, client, events } = context;
  const value = pool.metadata.annotations?.[REPLAY_ANNOTATION];
  if (value === undefined) return;
  // It comes off first, so that no request is carried out twice. The test fails if it has changed.
  const path = `/metadata/annotations/${REPLAY_ANNOTATION.replace('/', '~1')}`;
  const steps = [{ op: 'test', path, value } as const, { op: 'remove', path } as const];
  caches.pools.remember(
    await client.jsonPatch<RawResource>(caches.pools.type, pool.metadata, steps),
  );

  let event: KubeEvent;
  try {
    const { queue, task, limit } = readRequest(value, queues);
    const count = async (): Promise<number> =>
      (await broker.recovery.countSetAside([quarantineOf(queue)]))[0] ?? 0;
    const before = await count();
    const isStillDue = async (): Promise<boolean> => before > 0 && (await count()) >= before;
    await notices.send(broker, queue, { type: 'replay', task, limit }, isStillDue);
    const message = `The next worker to get to it returns tasks from ${quarantineOf(queue)} to ${queue}`;
    event = { type: 'Normal', reason: 'ReplayRequested', message };
  } catch (error) {
    event = {
      type: 'Warning',
      reason: 'ReplayFailed',
      message: `Nothing is replayed: ${messageOf(error)}`,
    };
  }
  events.record(caches.pools.type, pool, event);
}

function readRequest(value: string, queues: readonly string[]): ReplayRequest {
  let json: unknown;
  try {
    json = JSON.parse(value);
  } catch {
    throw new Error(`${REPLAY_ANNOTATION} must be JSON, such as {"queue": "celery", "limit": 10}`);
  }
  const request = parseField(replayRequest, json, REPLAY_ANNOTATION);
  if (!request.ok) throw new Error(describeProblems(request.problems));
  if (queues.includes(request.value.queue)) return request.value;
  throw new Error(`the pool does not take from queue ${request.value.queue}; ask one that does`);
}
