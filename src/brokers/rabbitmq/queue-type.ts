// A virtual host can have a default type, as Amazon MQ's have. It then decides for a queue that states none.
import type { ChannelModel } from 'amqplib';
import { RABBITMQ_PREFIX } from '../../protocol/broker-names.ts';
import { messageOf } from '../../support/errors.ts';
import type { Remark } from '../topology.ts';
import { onOwnChannel, Refusal } from './channel-errors.ts';

export const TYPE = 'x-queue-type';

export const CLASSIC_AGAINST_DEFAULT: Remark = {
  isWarning: false,
  reason: 'Declared',
  message: `It exists as declared. The virtual host's default type is another, so producers must state ${TYPE}: classic, or set no_declare=True`,
};

export const QUORUM_BY_DEFAULT: Remark = {
  isWarning: true,
  reason: 'QuorumByDefault',
  message:
    "It was created as a quorum queue, by the virtual host's default, and works as one; set declare.type to Quorum",
};

export function saysQuorum(refusal: Refusal): boolean {
  return /'x-queue-type'.* but current is .*quorum/s.test(messageOf(refusal.cause));
}

const classicByDefault = new WeakMap<ChannelModel, Promise<boolean>>();

/** For a queue that exists. Only one that has no other arguments can be shown to be classic. */
export async function isSurelyClassic(connection: ChannelModel, queue: string): Promise<boolean> {
  const stated = (await isClassicByDefault(connection)) ? {} : { [TYPE]: 'classic' };
  const answer = await onOwnChannel(connection, (channel) =>
    channel.assertQueue(queue, { arguments: stated }),
  );
  return !(answer instanceof Refusal);
}

/**
 * Classic is stated only where this is false. Elsewhere an older RabbitMQ would refuse every
 * producer that does not state it too.
 */
export function isClassicByDefault(connection: ChannelModel): Promise<boolean> {
  const answer = classicByDefault.get(connection) ?? askDefault(connection);
  classicByDefault.set(connection, answer);
  return answer;
}

async function askDefault(connection: ChannelModel): Promise<boolean> {
  const [major = 0, minor = 0] = connection.connection.serverProperties.version
    .split('.')
    .map(Number);
  if (major === 3 && minor < 11) return true;
  const queue = `${RABBITMQ_PREFIX}.default-type`;
  const declare = (more: object): Promise<unknown> =>
    onOwnChannel(connection, (channel) =>
      channel.assertQueue(queue, { arguments: { 'x-expires': 5000, ...more } }),
    );
  // With no right to try: from 3.13 on, stating it does no harm.
  if ((await declare({})) instanceof Refusal) return major === 3 && minor < 13;
  const answer = await declare({ [TYPE]: 'classic' });
  return !(answer instanceof Refusal && saysQuorum(answer));
}
