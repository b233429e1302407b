import { readdirSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { waitFor } from '../../../rig/wait.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { redisWithClient } from '../brokers/redis-support.ts';
import { open, waitForDepth } from '../brokers/support.ts';
import { setStage } from '../worker/stage.ts';
import { expectDrainToRunWhatItHolds } from './scenarios.ts';

/** As `echo URL | base64` and a careless hand leave it. */
function pasted(url: string): string {
  return `${url.replaceAll(/\w+:\/\//g, (scheme) => scheme.toUpperCase())}\n`;
}

const HOMEMADE = 'ledger_app.transport:Transport';

function messageFolders() {
  const [data, control] = [temporaryFolder('messages'), temporaryFolder('control')];
  const options = { data_folder_in: data, data_folder_out: data, control_folder: control };
  return {
    stageOptions: (transport: string) => ({
      brokerUrl: 'filesystem://',
      settings: { broker_transport: transport, broker_transport_options: options },
    }),
    messages: () => readdirSync(data).filter((name) => name.endsWith('.celery.msg')),
    [Symbol.dispose]() {
      for (const folder of [data, control]) rmSync(folder, { recursive: true });
    },
  };
}

describe.concurrent('a worker', () => {
  test('takes a RabbitMQ URL with an upper-case scheme and a trailing newline', async () => {
    await using server = await freshBroker('rabbitmq');
    await using stage = await setStage({ broker: 'rabbitmq' }, { brokerUrl: server.url });
    const pod = await stage.pod({ brokerUrl: pasted(server.url) });
    const ids = await stage.send('sleep');
    await stage.ledger.waitForEnds(ids);
    expect(await stage.hostsOf(ids)).toEqual([pod.host]);
  });

  test('follows a Sentinel failover, then hands back under its prefix and priority steps', async () => {
    await using first = await redisWithClient({ config: ['repl-diskless-sync-delay 0'] });
    await using second = await redisWithClient({
      config: [`replicaof ${first.host} ${first.port}`],
    });
    await waitFor('the replica', async () =>
      (await second.client.info()).includes('link_status:up'),
    );
    await using sentinel = await redisWithClient({
      sentinel: true,
      config: [
        `sentinel monitor main ${first.host} ${first.port} 1`,
        'sentinel down-after-milliseconds main 2000',
        'sentinel failover-timeout main 5000',
      ],
    });
    const url = pasted(`sentinel://127.0.0.1:${sentinel.port}/0`);
    const transportOptions = {
      master_name: 'main',
      global_keyprefix: 'shop:',
      priority_steps: [0, 5],
      sep: '/',
    };
    const settings = { broker_transport_options: transportOptions };
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: url, settings });
    const { ledger, send } = stage;
    await using broker = open(url, { transportOptions });
    const config = { transportOptions, prefetch: 'App' } as const;
    const leaving = await stage.pod({ settings: {}, config });
    const running = await send('hold');
    await ledger.waitForStarts(running);
    await waitForDepth(broker, {});
    await first.client.multi().set('mark', 1).exec();
    await waitFor('the replica to catch up', () => second.client.get('mark'));

    await first.kill();
    await waitFor('the promotion', () => second.client.del('mark'), { timeoutMs: 90_000 });
    running.push(...(await waitFor('the producer to follow', () => send('hold'))));
    await ledger.waitForStarts(running);
    const later = await send('sleep', { count: 2, priority: 7 });
    await leaving.waitForCounts({ running: 2, reserved: 2 });
    const sooner = await send('sleep', { priority: 4 });
    await leaving.waitForCounts({ running: 2, reserved: 3 });

    const removed = leaving.remove();
    await waitForDepth(broker, { ready: 3 });
    const idsIn = async (key: string) =>
      (await second.client.lrange(key, 0, -1)).map((text) => JSON.parse(text).headers.id).reverse();
    expect([await idsIn('shop:celery'), await idsIn('shop:celery/5')]).toEqual([sooner, later]);
    await ledger.release();
    expect(await removed).toEqual({ code: 0, signal: null });
    await ledger.expectRanOnce(running);
    await waitForDepth(broker, { ready: 3 });
  });

  test('drains on a transport that the operator cannot read', async () => {
    using files = messageFolders();
    await using stage = await setStage({ broker: 'redis' }, files.stageOptions('filesystem'));
    const { ledger, send } = stage;
    const running = await send('hold', { count: 2 });
    const leaving = await stage.pod();
    await ledger.waitForStarts(running);
    const prefetched = await send('sleep', { count: 2 });
    await leaving.waitForCounts({ running: 2, reserved: 2 });

    const removed = leaving.remove();
    await leaving.waitForCounts({ running: 2, reserved: 0, handedBack: 2 });
    const staying = await stage.pod();
    await ledger.waitForEnds(prefetched);
    expect(await stage.hostsOf(prefetched)).toEqual([staying.host, staying.host]);
    await ledger.release();
    expect(await removed).toEqual({ code: 0, signal: null });
    const moreThanFit = await send('sleep', { count: 6, args: [0.2] });
    await ledger.waitForEnds(moreThanFit);
    await ledger.expectRanOnce([...running, ...prefetched, ...moreThanFit]);
    expect(await staying.remove()).toEqual({ code: 0, signal: null });
    expect(files.messages()).toEqual([]);
    expect(leaving.faults()).not.toContainEqual({ code: 'NoHandBack' });
  });

  test('hands nothing back on a transport that the probe does not know', async () => {
    using files = messageFolders();
    await using stage = await setStage({ broker: 'redis' }, files.stageOptions(HOMEMADE));
    await expectDrainToRunWhatItHolds(stage);
  });

  test.for(sample(['prefork', 'threads']))(
    'leaves it to such a transport to return what the deadline cuts: %s',
    async (pool) => {
      using files = messageFolders();
      const variant = { broker: 'redis', pool, acksLate: true } as const;
      await using stage = await setStage(variant, files.stageOptions(HOMEMADE));
      const { ledger, send } = stage;
      const ids = await send('hold', { count: 3 });
      const shutdown = { timeoutSeconds: 2, onTimeout: 'Abandon' } as const;
      const leaving = await stage.pod({ config: { shutdown } });
      await leaving.waitForCounts({ running: 2, reserved: 1 });

      expect(await leaving.remove()).toEqual({ code: 0, signal: null });
      expect(files.messages()).toHaveLength(3);
      await ledger.release();
      await stage.pod();
      await ledger.waitForEnds(ids);
      expect(files.messages()).toEqual([]);
    },
  );
});
