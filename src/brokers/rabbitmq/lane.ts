import type { Channel, ChannelModel } from 'amqplib';

/** A channel that is opened again when needed, since every refusal by the broker closes it. */
export class Lane {
  readonly #connection: ChannelModel;
  #channel: Channel | undefined;

  constructor(connection: ChannelModel) {
    this.#connection = connection;
  }

  async channel(): Promise<Channel> {
    if (this.#channel) return this.#channel;
    const channel = await this.#connection.createChannel();
    // The call that caused an error is rejected with it.
    channel.on('error', () => this.#forget(channel));
    return (this.#channel = channel);
  }

  /** Closes the channel, and never rejects. The broker takes back any message that it holds. */
  async release(channel: Channel): Promise<void> {
    if (this.#forget(channel)) await channel.close().catch(() => {});
  }

  #forget(channel: Channel): boolean {
    if (this.#channel !== channel) return false;
    this.#channel = undefined;
    return true;
  }
}
