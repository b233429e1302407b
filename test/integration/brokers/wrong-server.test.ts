import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { expect, test } from 'vitest';
import { freePort } from '../../support/ports.ts';
import { failureOf, open } from './support.ts';

const MEBIBYTE = 2 ** 20;

function reach(kind: string, port: number) {
  const server = `127.0.0.1:${port}`;
  if (kind === 'pubsub') {
    return open('gcpubsub://projects/shop', {
      transportOptions: { operator_endpoint: `http://${server}` },
    });
  }
  const conn_string = `postgresql://${server}?sslmode=disable`;
  return open(`${kind}://${server}`, { transportOptions: { conn_string } });
}

async function failureAt(kind: string, answer: (socket: Socket) => void) {
  const server = createServer((socket) =>
    socket.on('error', () => {}).once('data', () => answer(socket)),
  );
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  await using broker = reach(kind, port);
  const failure = await failureOf(broker).finally(() => server.close());
  expect(failure).toMatchObject({
    reason: 'Unreachable',
    message: expect.stringContaining(`127.0.0.1:${port}`),
  });
  return failure;
}

const KINDS = ['pgmq', 'kafka', 'pubsub', 'zookeeper'];

test.for(KINDS)(
  "%s takes a web server's 404 for no empty queue, and does not quote it",
  async (kind) => {
    const page = 'HTTP/1.1 404 Not Found\r\ncontent-length: 7\r\n\r\nhunter2';
    expect((await failureAt(kind, (socket) => socket.end(page))).message).not.toContain('hunter2');
  },
);

test.for(KINDS)('%s stops reading a reply that never ends', async (kind) => {
  let sent = 0;
  await failureAt(kind, (socket) => {
    const flood = () => {
      sent += MEBIBYTE;
      socket.write(Buffer.alloc(MEBIBYTE, 'a'), (error) => error || flood());
    };
    socket.write('HTTP/1.1 200 OK\r\n\r\n', flood);
  });
  expect(sent).toBeLessThan(100 * MEBIBYTE);
});
