import { isObject } from '../../json/json.ts';
import type { Google } from './google.ts';
import type { Subscription } from './subscriptions.ts';

/** Each look pays for the bytes that it sees. Monitoring tells of more. */
const MOST_SEEN = 100;
/**
 * Pub/Sub ends a pull that finds nothing by itself. One that we broke off could still be given
 * messages, which would stay hidden until their deadline.
 */
const PULL_DEADLINE_MS = 120_000;

/**
 * Pulls as a worker does, and puts back at once whatever comes. Resolves to how many that were.
 * The pull also counts as use, without which a subscription expires.
 */
export async function look(
  google: Google,
  { path }: Subscription,
  { waits, onFound }: { waits: boolean; onFound?: () => void },
): Promise<number> {
  const call = {
    service: 'pubsub',
    method: 'POST',
    permission: 'pubsub.subscriptions.consume',
  } as const;
  const { receivedMessages } = await google.call({
    ...call,
    path: `/v1/${path}:pull`,
    body: { maxMessages: MOST_SEEN, returnImmediately: !waits },
    deadlineMs: waits ? PULL_DEADLINE_MS : undefined,
  });
  const received: unknown[] = Array.isArray(receivedMessages) ? receivedMessages : [];
  const ackIds = received.flatMap((each) => (isObject(each) && each['ackId']) || []);
  if (ackIds.length === 0) return 0;
  onFound?.();
  const putBack = {
    ...call,
    path: `/v1/${path}:modifyAckDeadline`,
    body: { ackIds, ackDeadlineSeconds: 0 },
  };
  await google.call(putBack).catch(() => google.call(putBack));
  return ackIds.length;
}
