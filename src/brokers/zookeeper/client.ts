// The little of ZooKeeper's protocol that the operator needs, after its zookeeper.jute. The one
// client on npm that is not native has had no release since 2022, and makes its own sockets.
import type { Socket } from 'node:net';

const OPERATIONS = { create: 1, exists: 3, ping: 11, close: -11 };
const PING_ID = -2;
const SESSION_MS = 30_000;
/** No reply that is asked for here is longer than a path. */
const LONGEST_REPLY_BYTES = 64 * 1024;
const REPLY_HEADER_BYTES = 16;
const CHILD_COUNT_AT = 56;
const FLAGS = { persistent: 0, ephemeral: 1, sequential: 2 };

/** `code` is ZooKeeper's: 0, or a negative error. */
export interface Reply {
  code: number;
  body: Buffer;
}

const int = (value: number): Buffer => {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
};
const sized = (bytes: Buffer): Buffer => Buffer.concat([int(bytes.length), bytes]);
const text = (value: string): Buffer => sized(Buffer.from(value));

/** One entry: all rights, for anyone. kombu's nodes have the same. */
const OPEN_TO_ALL = Buffer.concat([int(1), int(31), text('world'), text('anyone')]);

/** ZooKeeper answers in the order in which it was asked. Once the socket ends, all calls reject. */
export class Session {
  readonly #socket: Socket;
  readonly #waiting: PromiseWithResolvers<Buffer>[] = [];
  #received: Buffer = Buffer.alloc(0);
  #lastId = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', (data: Buffer) => this.#receive(data));
    socket.once('close', () => {
      for (const { reject } of this.#waiting.splice(0)) reject(this.#ending());
    });
  }

  async begin(): Promise<void> {
    const noSession = [Buffer.alloc(8), sized(Buffer.alloc(16))];
    const reply = await this.#send([int(0), Buffer.alloc(8), int(SESSION_MS), ...noSession]);
    if (reply.readInt32BE(4) <= 0) throw new Error('no session');
  }

  async ping(): Promise<void> {
    await this.#send([int(PING_ID), int(OPERATIONS.ping)]);
  }

  /** `children` is 0 unless `code` is. */
  async countChildren(path: string): Promise<{ code: number; children: number }> {
    const { code, body } = await this.#call('exists', [text(path), Buffer.of(0)]);
    return { code, children: code === 0 ? body.readInt32BE(CHILD_COUNT_AT) : 0 };
  }

  create(path: string, data: Buffer, mode: keyof typeof FLAGS): Promise<Reply> {
    return this.#call('create', [text(path), sized(data), OPEN_TO_ALL, int(FLAGS[mode])]);
  }

  async end(): Promise<void> {
    await this.#call('close', []);
  }

  async #call(operation: keyof typeof OPERATIONS, fields: Buffer[]): Promise<Reply> {
    const id = (this.#lastId = (this.#lastId % 0x7f_ff_ff_ff) + 1);
    const reply = await this.#send([int(id), int(OPERATIONS[operation]), ...fields]);
    if (reply.readInt32BE(0) !== id) throw new Error('a reply out of turn');
    return { code: reply.readInt32BE(12), body: reply.subarray(REPLY_HEADER_BYTES) };
  }

  #send(fields: Buffer[]): Promise<Buffer> {
    if (this.#socket.destroyed) return Promise.reject(this.#ending());
    const reply = Promise.withResolvers<Buffer>();
    this.#waiting.push(reply);
    this.#socket.write(sized(Buffer.concat(fields)));
    return reply.promise;
  }

  #receive(data: Buffer): void {
    this.#received = Buffer.concat([this.#received, data]);
    while (this.#received.length >= 4) {
      const length = this.#received.readUInt32BE(0);
      if (length > LONGEST_REPLY_BYTES || this.#waiting.length === 0) {
        this.#socket.destroy();
        return;
      }
      if (this.#received.length < 4 + length) return;
      this.#waiting.shift()?.resolve(this.#received.subarray(4, 4 + length));
      this.#received = this.#received.subarray(4 + length);
    }
  }

  #ending(): Error {
    return this.#socket.errored ?? new Error('closed');
  }
}
