import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ManualClock } from '../../sidecar/testing.ts';
import { BrokerError } from '../broker.ts';
import { Link } from './link.ts';

function linkThatLoadsSlowly() {
  const clock = new ManualClock();
  const loading = Promise.withResolvers<void>();
  const dialer = {
    load: () => loading.promise,
    dial: () => loading.promise.then(() => 'client'),
    explain: (error: unknown) => new BrokerError('Unreachable', String(error)),
    survives: () => false,
  };
  return { clock, loading, link: new Link([{ host: 'broker', port: 1 }], dialer, { clock }) };
}

test('the time that its client takes to load is not held against a broker', async () => {
  const { clock, loading, link } = linkThatLoadsSlowly();
  const used = link.use(async (client) => client);
  await setImmediate();
  clock.advance(60_000);
  loading.resolve();
  expect(await used).toBe('client');
});

test('a link that is closed while its client loads does not connect', async () => {
  const { loading, link } = linkThatLoadsSlowly();
  const used = link.use(async (client) => client);
  await link.close();
  loading.resolve();
  await expect(used).rejects.toThrow('the connection has been closed');
});
