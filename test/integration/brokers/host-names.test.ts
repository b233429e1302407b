import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { waitFor } from '../../../rig/wait.ts';
import { resolveHost } from '../../../src/brokers/network/resolve.ts';

const ZONE: Record<string, number | 'fails' | 'hangs'> = {
  'redis.shop.svc.k8s.test': 1,
  'redis.operator.svc.k8s.test': 2,
  'redis.data.svc.k8s.test': 3,
  'redis-0.headless.shop.svc.k8s.test': 4,
  'outside.test': 5,
  'outside.test.k8s.test': 'fails',
  'flaky.shop.svc.k8s.test': 'fails',
  'flaky.k8s.test': 6,
  'hung.shop.svc.k8s.test': 'hangs',
};

/** A cluster's DNS, which answers 10.0.0.N, and the files of a pod in namespace "operator". */
async function startDns() {
  const socket = createSocket('udp4');
  const asked: string[] = [];
  socket.on('message', (query, from) => {
    const labels: string[] = [];
    let at = 12;
    for (; query[at]! > 0; at += query[at]! + 1) {
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]!));
    }
    const name = labels.join('.').toLowerCase();
    const entry = ZONE[name];
    asked.push(name);
    if (entry === 'hangs') return;
    const found = typeof entry === 'number' && query.readUInt16BE(at + 1) === 1;
    const code = entry === undefined ? 3 : entry === 'fails' ? 2 : 0;
    const header = [query[0]!, query[1]!, 0x81, 0x80 | code, 0, 1, 0, Number(found), 0, 0, 0, 0];
    const answer = found ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 10, 0, 0, entry] : [];
    const reply = Buffer.from([...header, ...query.subarray(12, at + 5), ...answer]);
    socket.send(reply, from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');

  const folder = temporaryFolder('dns');
  const sources = {
    hostsFile: join(folder, 'hosts'),
    resolvConf: join(folder, 'resolv.conf'),
    servers: [`127.0.0.1:${socket.address().port}`],
  };
  writeFileSync(sources.hostsFile, '10.0.0.9 aliased\n');
  writeFileSync(
    sources.resolvConf,
    'search operator.svc.k8s.test svc.k8s.test k8s.test\noptions ndots:5\n',
  );
  return {
    asked,
    resolve: (host: string, namespace = 'shop', signal = new AbortController().signal) =>
      resolveHost(host, namespace, signal, sources),
    [Symbol.dispose]: () => (socket.close(), rmSync(folder, { recursive: true })),
  };
}

describe('a host name', () => {
  test.each([
    ['redis', '10.0.0.1'],
    ['redis.data', '10.0.0.3'],
    ['redis.data.svc', '10.0.0.3'],
    ['redis.data.svc.k8s.test', '10.0.0.3'],
    ['redis-0.headless', '10.0.0.4'],
    ['outside.test', '10.0.0.5'],
    ['aliased', '10.0.0.9'],
    ['localhost', '127.0.0.1'],
  ])('%s is %s to a pod in namespace shop', async (host, address) => {
    using dns = await startDns();
    expect((await dns.resolve(host))[0]).toBe(address);
  });

  test("never falls back to a Service in the operator's namespace", async () => {
    using dns = await startDns();
    await expect(dns.resolve('redis', 'bank')).rejects.toThrow('not found from namespace bank');
    expect(await dns.resolve('redis', 'operator')).toEqual(['10.0.0.2']);
  });

  test('is not taken for another host when the look-up of its Service fails', async () => {
    using dns = await startDns();
    await expect(dns.resolve('flaky')).rejects.toThrow('DNS failed to look up flaky.shop');
  });

  test('that hangs holds up no other, and can be given up', async () => {
    using dns = await startDns();
    const giveUp = new AbortController();
    let ended = 0;
    const hung = Array.from({ length: 16 }, () =>
      dns.resolve('hung', 'shop', giveUp.signal).catch((error) => (ended++, error.message)),
    );
    await waitFor('more look-ups than there are threads', () => dns.asked.length >= 32, {
      intervalMs: 5,
    });

    expect(await dns.resolve('redis')).toEqual(['10.0.0.1']);
    expect(ended).toBe(0);
    giveUp.abort();
    for (const message of await Promise.all(hung)) expect(message).toContain('ECANCELLED');
  });
});
