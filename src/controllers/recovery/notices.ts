import { randomUUID } from 'node:crypto';
import { BrokerError, type Broker } from '../../brokers/broker.ts';
import { withDeadline } from '../../brokers/network/deadline.ts';
import { buildNoticeMessage } from '../../celery/task-message.ts';
import type { Notice } from '../../protocol/recovery.ts';
import type { Context } from '../context.ts';

/** A broker that blocks publishers leaves the call open. */
const DEADLINE_MS = 10_000;

/** It goes through the queue like a task, so it waits for a worker, and wakes a pool from zero. */
export async function sendNotice(
  { clock, isLeading }: Context,
  broker: Broker,
  queue: string,
  notice: Notice,
): Promise<void> {
  const publish = await broker.publisher.open({ queue });
  if (!isLeading()) throw new BrokerError('Unreachable', 'this replica no longer leads');
  const id = randomUUID();
  const sent = publish(buildNoticeMessage(id, notice), { series: `notice:${id}`, position: 1 });
  await withDeadline(clock, DEADLINE_MS, sent);
}
