import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { SCHEDULE_HEADER } from '../../../src/protocol/headers.ts';
import { SIDECAR_ROUTES, TOKEN_HEADER } from '../../../src/protocol/pod.ts';
import { MAX_ANONYMOUS_CONNECTIONS } from '../../../src/sidecar/access.ts';
import { setStage } from './stage.ts';

async function firstChunk(url: string, headers: Record<string, string>) {
  const response = await fetch(url, { headers });
  for await (const chunk of response.body!) return Buffer.from(chunk).toString();
  return '';
}

test.concurrent("only a caller with the pool's token is shown task ids", async () => {
  await using stage = await setStage({ broker: 'redis' });
  const pod = await stage.pod();
  const [id = ''] = await stage.send('hold', { headers: { [SCHEDULE_HEADER]: 'shop/nightly' } });
  await pod.waitForState('the task', ({ running }) => running?.length === 1);
  const routes = Object.entries(SIDECAR_ROUTES).filter(([, path]) => !path.includes('drained'));
  const showingTheId = async (headers: Record<string, string>) => {
    const answers = await Promise.all(
      routes.map(([, path]) => firstChunk(pod.url + path, headers)),
    );
    return routes.flatMap(([name], index) => (answers[index]!.includes(id) ? name : []));
  };
  expect(await showingTheId(pod.headers)).toEqual(['state', 'watch', 'watchWithTasks', 'running']);
  expect(await showingTheId({})).toEqual([]);
  expect(await showingTheId({ [TOKEN_HEADER]: 'wrong' })).toEqual([]);

  const state = await (await fetch(pod.url + SIDECAR_ROUTES.state)).json();
  expect(state).toMatchObject({ phase: 'Consuming', queues: [{ running: 1 }] });
  for (const open of [SIDECAR_ROUTES.health, SIDECAR_ROUTES.ready, SIDECAR_ROUTES.metrics]) {
    expect((await fetch(pod.url + open)).status).toBe(200);
  }
});

test.concurrent("many callers crowd out neither the hook nor the operator's watch", async (context) => {
  await using stage = await setStage({ broker: 'redis' });
  const pod = await stage.pod();
  const ids = await stage.send('hold');
  await stage.ledger.waitForStarts(ids);
  async function crowd() {
    for (const path of [SIDECAR_ROUTES.drained, SIDECAR_ROUTES.watch, undefined]) {
      for (let count = 0; count <= MAX_ANONYMOUS_CONNECTIONS; count++) {
        const socket = connect(Number(new URL(pod.url).port), '127.0.0.1').on('error', () => {});
        context.onTestFinished(() => void socket.destroy());
        await once(socket.resume(), 'connect');
        if (path) socket.write(`GET ${path} HTTP/1.1\r\nhost: pod\r\n\r\n`);
      }
    }
  }

  await crowd();
  let hasHookEnded = false;
  const hook = fetch(pod.url + SIDECAR_ROUTES.drained, { headers: pod.headers });
  void hook.finally(() => (hasHookEnded = true)).catch(() => {});
  await pod.requestDrain();
  await crowd();
  await pod.waitForPhase('Draining');
  await expectToHold('the hook waits', () => !hasHookEnded, { forMs: 1000 });
  await stage.ledger.release();
  expect((await hook).status).toBe(200);
  await stage.ledger.expectRanOnce(ids);
});
