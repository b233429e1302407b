import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Transport } from './transport.ts';

test('a refusal and a closed port both name the Kubernetes API and the context', async () => {
  const server = createServer((_request, response) =>
    response.writeHead(401, { connection: 'close' }).end('{"message": "Unauthorized"}'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const folder = mkdtempSync(join(tmpdir(), 'kubeconfig-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const kubeconfig = join(folder, 'config');
  const config = {
    clusters: [{ name: 'a', cluster: { server: url, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'a', user: {} }],
    contexts: [{ name: 'staging', context: { cluster: 'a', user: 'a' } }],
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  const transport = new Transport({ kubeconfig, context: 'staging' });
  const send = () =>
    transport.send({ method: 'GET', path: '/', headers: {}, signal: AbortSignal.timeout(5000) });

  const api = `the Kubernetes API at ${url} (context "staging")`;
  await expect(send()).rejects.toThrow(`${api} refused the credentials`);
  await once(server.close(), 'close');
  await expect(send()).rejects.toThrow(`cannot reach ${api}: connect ECONNREFUSED`);
});
