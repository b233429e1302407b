import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { makeAuthority } from '../../support/authority.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

test('amqps says nothing to a server with a trusted certificate of another name, unless told to', async (context) => {
  using authority = await makeAuthority();
  const { files, folder } = await authority.issue('server');
  let heard = '';
  const server = createServer(files, (socket) =>
    socket.on('error', () => {}).once('data', (data) => ((heard += data.toString()), socket.end())),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => void server.close());
  const env = { NODE_EXTRA_CA_CERTS: `${folder}/ca.crt` };
  const { namespace } = await namespaceWithOperator(context, { env });
  const url = `amqps://shop:secret@localhost:${(server.address() as AddressInfo).port}`;

  await namespace.apply(brokerManifest({ url }));
  const { message } = await namespace.waitForCondition('CeleryBroker', 'default', {
    reason: 'Unreachable',
  });
  expect([message, heard]).toEqual([expect.stringContaining('spec.tls.verifyHostName: false'), '']);
  await namespace.apply(brokerManifest({ url, tls: { verifyHostName: false } }));
  await waitFor('the greeting', () => heard.startsWith('AMQP'));
  await namespace.apply(poolManifest());
  expect(JSON.stringify(await namespace.waitForObject('Deployment', 'shop'))).not.toContain('-tls');
});
