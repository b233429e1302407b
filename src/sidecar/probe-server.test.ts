import { once } from 'node:events';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_REPORT_BYTES } from './probe-report.ts';
import { ProbeServer } from './probe-server.ts';
import { probeReport } from './testing.ts';

const lineOf = (instance: string) => `${JSON.stringify(probeReport({ instance }))}\n`;

async function setUp() {
  const folder = mkdtempSync(join(tmpdir(), 'sidecar-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'socket');
  const heard: string[] = [];
  await new ProbeServer({
    onReport: ({ instance }) => heard.push(instance),
    onDisconnect: () => heard.push('gone'),
    onSecondProbe: () => {},
    onInvalid: (reason) => heard.push(reason),
  }).listen(path);
  const expectHeard = (...wanted: string[]) =>
    vi.waitFor(() => expect(heard).toEqual(wanted), { timeout: 30_000 });
  const probe = () =>
    connect(path)
      .resume()
      .on('error', () => {});
  return { path, probe, expectHeard };
}

test('any user may connect, and a line may come in pieces', async () => {
  const { path, probe, expectHeard } = await setUp();
  expect(statSync(path).mode & 0o777).toBe(0o666);
  const bytes = Buffer.from(lineOf('a') + lineOf('é'));
  const middle = bytes.indexOf('é') + 1;
  const socket = probe();
  socket.write(bytes.subarray(0, middle));
  await expectHeard('a');
  socket.end(bytes.subarray(middle));
  await expectHeard('a', 'é', 'gone');
});

test('a second probe is turned away until the first has gone', async () => {
  const { probe, expectHeard } = await setUp();
  const [first, second] = [probe(), probe()];
  first.write(lineOf('first'));
  await expectHeard('first');
  second.write(lineOf('second'));
  await once(second, 'close');
  first.end();
  await expectHeard('first', 'gone');
  probe().end(lineOf('third'));
  await expectHeard('first', 'gone', 'third', 'gone');
});

test('a line that never ends is refused', async () => {
  const { probe, expectHeard } = await setUp();
  probe().write(Buffer.alloc(MAX_REPORT_BYTES + 1, 'x'));
  await expectHeard('too long');
});
