import { expect, test } from 'vitest';
import { poolKind } from '../../api/pool.ts';
import { digestOf } from '../../fleet/workers/digests.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import { unsafeSettings } from './unsafe-settings.ts';

const spec = poolKind.spec.parse({ template: { spec: { containers: [{ name: 'worker' }] } } });

test.each([
  ['redis:6379/0', 'redis:6379', '0', []],
  ['redis:6379/0', 'redis:', '0', []],
  ['redis:6379/0', 'redis.shop.svc.cluster.local:6379', '0', []],
  ['redis.shop.svc:6379/0', 'redis:6379', '0', []],
  ['redis.data:6379/0', 'redis.data.svc:', '0', []],
  ['Cache.Example.com:6379/0', 'cache.example.com:', '0', []],
  ['[::1]:6379/0', '::1:6379', '0', []],
  ['a:6379/0;b:6379/1', 'b:6379', '1', []],
  ['redis.data:6379/0', 'redis:6379', '0', ['OtherBroker']],
  ['redis:6379/0', 'redis.data:6379', '0', ['OtherBroker']],
  ['redis:6380/0', 'redis:', '0', ['OtherBroker']],
  ['redis:6379/0', 'redis:6379', '1', ['OtherDatabase']],
])('the broker %s against a worker on %s/%s', (address, server, database, reasons) => {
  const setup = {
    paused: [],
    transport: 'redis',
    serverDigest: digestOf(server),
    databaseDigest: digestOf(database),
  };
  const state = { worker: { setup }, problems: [] } as unknown as WorkerState;
  const around = {
    namespace: 'shop',
    broker: { transport: 'redis', address },
    isDeclared: () => false,
  };
  expect(unsafeSettings(spec, state, around).map(({ reason }) => reason)).toEqual(reasons);
});
