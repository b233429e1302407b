import { randomUUID } from 'node:crypto';
import type { ChannelModel } from 'amqplib';
import type { Identifier } from '../network/link.ts';
import { onOwnChannel, Refusal, saysMissing } from './channel-errors.ts';

/** A cluster is named after a host, which is often "rabbitmq". The mark is one virtual host's. */
export const RABBIT_IDENTIFIER: Identifier<ChannelModel> = {
  id: ({ connection }) => Promise.resolve(String(connection.serverProperties.cluster_name)),
  async leaveMark(connection) {
    const queue = `celery-operator.mark.${randomUUID()}`;
    const answer = await onOwnChannel(connection, (channel) =>
      channel.assertQueue(queue, { exclusive: true, durable: false }),
    );
    return answer instanceof Refusal ? undefined : queue;
  },
  async hasMark(connection, queue) {
    const answer = await onOwnChannel(connection, (channel) => channel.checkQueue(queue));
    return !(answer instanceof Refusal && saysMissing(answer.cause));
  },
};
