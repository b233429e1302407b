import { expect, test } from 'vitest';
import { operatorsAmong } from './other-operators.ts';

const NOW = Date.parse('2027-01-01T00:10:00Z');
const metadata = { namespace: 'ops', name: 'theirs' };
const deployment = (args: string[], replicas = 1) => ({
  metadata,
  spec: { replicas, template: { spec: { containers: [{}, { args }] } } },
});
const operator = (...args: string[]) => deployment(['run', '--sidecar-image=a', ...args]);
const verdicts = (deployments: object[], leases: object[] = []) =>
  operatorsAmong(deployments, leases, NOW).map(({ wouldServeDemo }) => wouldServeDemo);

test.for<[string[], boolean]>([
  [[], true],
  [['--leader-election-namespace=ops'], true],
  [['--namespace=a', '--namespace=b'], false],
  [['-n', 'a'], false],
  [['--selector=shard=a'], false],
  [['-l', 'shard in (a,b)'], false],
  [['--selector=shard!=a,team'], false],
  [['--selector=shard!=a'], true],
  [['--selector=!shard, team notin (a,b)'], true],
])('whether an operator with %j would serve the demo: %s', ([args, would]) => {
  expect(verdicts([operator(...args)])).toEqual([would]);
});

test('other programs, and an operator with no pods, do not count', () => {
  expect(verdicts([deployment(['run']), deployment(['run', '--sidecar-image=a'], 0)])).toEqual([]);
});

test.for<[string, string, string, boolean[]]>([
  ["the Deployment's own pod", 'theirs-5f7-x_1', '00:09:55', [false]],
  ['an operator outside the cluster', 'laptop_1', '00:09:55', [false, true]],
  ['one that has died', 'laptop_1', '00:05:00', [false]],
  ['nobody', '', '00:09:55', [false]],
])('a Lease that is held by %s', ([, holderIdentity, time, expected]) => {
  const lease = { metadata, spec: { holderIdentity, renewTime: `2027-01-01T${time}.000000Z` } };
  expect(verdicts([operator('-n', 'a')], [lease])).toEqual(expected);
});
