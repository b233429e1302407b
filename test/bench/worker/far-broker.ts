import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { edited } from '../../integration/brokers/support.ts';

/** Node's shortest timer, each way. */
const DELAY_MS = 1;

/** A way to the broker with a round trip of about 2 ms, as to another zone. */
export async function startFarBroker(brokerUrl: string) {
  const { hostname, port } = new URL(brokerUrl);
  const forward = (from: Socket, to: Socket) =>
    from
      .setNoDelay()
      .on('data', (data) => setTimeout(() => to.write(data), DELAY_MS))
      .on('error', () => {})
      .on('close', () => setTimeout(() => to.end(), DELAY_MS));
  const server = createServer((client) => {
    const broker = connect(Number(port), hostname);
    forward(client, broker);
    forward(broker, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: edited(brokerUrl, { port: String((server.address() as AddressInfo).port) }),
    [Symbol.dispose]: () => void server.close(),
  };
}
