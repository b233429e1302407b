// Namespaces that deny all traffic, with only what the manual says to add. Policies hold for the
// operator too, so this runs where a test has the cluster to itself.
import { join } from 'node:path';
import { expect, test, type TestContext } from 'vitest';
import { CHART, RELEASE } from '../../rig/chart.ts';
import { FIRST_NODE, KUBECONFIG, NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { ROOT } from '../../rig/paths.ts';
import { Process, run } from '../../rig/processes.ts';
import { kubeRouter } from '../../rig/programs.ts';
import { waitFor } from '../../rig/wait.ts';
import { addNode, preferring } from '../support/cluster/nodes.ts';
import { startRedisIn } from '../support/cluster/redis.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';
import { cli } from '../support/operator.ts';
import { startProducer } from '../support/producer.ts';
import { helm, operatorNamespace, waitForLeader } from './operator-pods.ts';

const SLOWLY = { timeoutMs: 180_000, intervalMs: 500 };
const example = (name: string) => join(ROOT, 'examples', name);
const policy = (name: string, spec: object) => ({
  apiVersion: 'networking.k8s.io/v1',
  kind: 'NetworkPolicy',
  metadata: { name },
  spec: { podSelector: {}, ...spec },
});
const DENY_ALL = policy('deny-all', { policyTypes: ['Ingress', 'Egress'] });

async function enforceOn(
  { onTestFinished }: TestContext,
  { name, launcher = [] }: { name: string; launcher?: string[] },
) {
  await run([...launcher, 'sh', '-c', 'echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables']);
  const command = [...launcher, await kubeRouter()];
  const enforcer = new Process([
    ...command,
    ...'--run-router=false --run-service-proxy=false --enable-cni=false --health-port=0'.split(' '),
    '--service-cluster-ip-range=198.18.2.0/24',
    `--kubeconfig=${KUBECONFIG}`,
    `--hostname-override=${name}`,
  ]);
  onTestFinished(async () => {
    await enforcer.kill();
    // Its rules would outlast it.
    await run([...launcher, 'iptables', '--flush']);
  });
  const hasRules = async () =>
    (await run([...launcher, 'iptables-save'])).includes('KUBE-ROUTER-FORWARD');
  await waitFor(`policies on ${name}`, hasRules, { ...SLOWLY, signal: enforcer.ended });
}

test('a pool wakes, is scheduled, reports and drains where all else is denied', async (context) => {
  const node = await addNode(context);
  const { namespace, ledger, applyPool } = await startScenario(context, {
    broker: 'redis',
    pods: 2,
  });
  const { podIP } = await startRedisIn(namespace, context);
  await using producer = await startProducer({ brokerUrl: `redis://${podIP}` });
  for (const each of [FIRST_NODE, node]) await enforceOn(context, each);

  const operators = operatorNamespace();
  const upgrade = (flag: string) => helm('upgrade', RELEASE, CHART, '--reuse-values', flag);
  context.onTestFinished(async () => {
    await operators.kubectl(['delete', 'networkpolicy', 'deny-all']);
    await upgrade('--set=networkPolicy.enabled=false');
  });
  for (const each of [namespace, operators])
    await each.kubectl(['apply', '-f', '-'], { input: JSON.stringify(DENY_ALL) });
  await upgrade(`--values=${example('network-policy-values.yaml')}`);
  // Connections that were open before a policy stay open.
  await operators.kubectl(['delete', 'pods', '--all']);
  await waitForLeader();

  await namespace.patch('CeleryBroker', 'default', {
    spec: { urlFrom: null, url: 'redis://redis' },
  });
  await namespace.waitForCondition('CeleryBroker', 'default', { reason: 'Unreachable' }, SLOWLY);
  await namespace.kubectl(['apply', '-f', example('worker-network-policy.yaml')]);
  await namespace.waitForCondition('CeleryBroker', 'default', undefined, SLOWLY);

  const admit = (name: string, spec: object) =>
    namespace.kubectl(['apply', '-f', '-'], { input: JSON.stringify(policy(name, spec)) });
  const ledgerPort = Number(new URL(ledger.url).port);
  await admit('what-tasks-call', {
    policyTypes: ['Egress'],
    egress: [{ ports: [{ port: ledgerPort }] }],
  });
  const pool = await applyPool({ scaling: { scaleDownAfter: '5s' }, pod: preferring(node) });
  const held = await producer.send('hold');
  await ledger.waitForStarts(held, SLOWLY);
  const [pod] = await pool.waitForPods(1, SLOWLY);
  expect(pool.pods()[0].spec.nodeName).toBe(node.name);
  // Only the sidecar knows this.
  await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
  await namespace.waitForObject(
    'CeleryQueue',
    'celery',
    ({ status }) => status?.running === 1,
    SLOWLY,
  );
  await pool.waitForCondition({ type: 'Warning', status: 'False' });

  const status = async () => (await cli(['status', pool.name, '-n', namespace.name])).stdout;
  expect(await status()).not.toContain(held[0]);
  const from = [{ ipBlock: { cidr: `${NODE_ADDRESS}/32` } }];
  await admit('api-server', {
    policyTypes: ['Ingress'],
    ingress: [{ ports: [{ port: 9797 }], from }],
  });
  await waitFor('status to show the task', async () => (await status()).includes(held[0]!), SLOWLY);

  await pool.rollOut();
  await waitForEvent(pool, 'Draining', 'with 1 task running');
  await ledger.release();
  await pool.waitForPodGone(pod!);
  await ledger.expectRanOnce(held);
  await pool.waitForPods(0, SLOWLY);

  await namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'tick' },
    spec: { every: '5s', task: { name: 'echo' } },
  });
  await ledger.waitForEnds(2, SLOWLY);
});
