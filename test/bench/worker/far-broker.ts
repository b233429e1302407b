import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { edited } from '../../integration/brokers/support.ts';

/** Node's shortest timer, each way. */
const DELAY_MS = 1;

const AMQP_GREETING_BYTES = 8;
const AMQP_METHOD_FRAME = 1;

function onAmqpMethod(client: Socket, callback: () => void): void {
  let [unread, next] = [Buffer.alloc(0), AMQP_GREETING_BYTES];
  client.on('data', (data: Buffer) => {
    unread = Buffer.concat([unread, data]);
    // A frame is its type, a channel, a size, that many bytes, and an end marker.
    for (; next + 7 <= unread.length; next += 8 + unread.readUInt32BE(next + 3)) {
      if (unread[next] === AMQP_METHOD_FRAME) callback();
    }
    const read = Math.min(next, unread.length);
    [unread, next] = [unread.subarray(read), next - read];
  });
}

/** A way to the broker with a round trip of about 2 ms, as to another zone. */
export async function startFarBroker(brokerUrl: string) {
  const { hostname, port } = new URL(brokerUrl);
  let methods = 0;
  const forward = (from: Socket, to: Socket) =>
    from
      .setNoDelay()
      .on('data', (data) => setTimeout(() => to.write(data), DELAY_MS))
      .on('error', () => {})
      .on('close', () => setTimeout(() => to.end(), DELAY_MS));
  const server = createServer((client) => {
    const broker = connect(Number(port), hostname);
    if (brokerUrl.startsWith('amqp')) onAmqpMethod(client, () => methods++);
    forward(client, broker);
    forward(broker, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: edited(brokerUrl, { port: String((server.address() as AddressInfo).port) }),
    /** How many the clients have sent. */
    amqpMethods: () => methods,
    [Symbol.dispose]: () => void server.close(),
  };
}
