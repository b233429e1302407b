import { describe, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startOperator, type Operator } from '../../support/operator.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const leads = async (operator: Operator) =>
  /^celery_operator_leader 1$/m.test(await operator.metrics());

async function leaderAndStandby(context: TestContext, ...args: string[]) {
  const scene = await sceneWithRedis(context, { args });
  await scene.namespace.apply(poolManifest({ scaling: { tasksPerReplica: 1 } }));
  await scene.waitForReplicas(0);
  const standby = await startOperator({ namespace: scene.namespace, args });
  context.onTestFinished(() => standby.dispose());
  expect([await leads(scene.operator), await leads(standby)]).toEqual([true, false]);
  return { ...scene, leader: scene.operator, standby };
}

describe.concurrent('leader election', () => {
  test('SIGTERM ends the leader cleanly, and it gives up the Lease', async (context) => {
    // Only a released Lease can change hands before this one runs out.
    const { leader, standby, setDepth, waitForReplicas } = await leaderAndStandby(
      context,
      '--lease-duration=2m',
    );
    leader.signal('SIGTERM');
    expect(await leader.exited).toEqual({ code: 0, signal: null });
    await waitFor('the standby to lead', () => leads(standby));
    await setDepth('celery', 2);
    await waitForReplicas(2);
    const lines = leader.output().trim().split('\n');
    expect(lines.map((line) => JSON.parse(line).message).at(-1)).toBe('Stopped');
  });

  test('a leader frozen past its lease is replaced, and exits without a write', async (context) => {
    const { namespace, leader, standby, setDepth, waitForReplicas } =
      await leaderAndStandby(context);
    leader.freeze();
    await setDepth('celery', 3);
    await waitForReplicas(3);
    await setDepth('celery', 5);
    standby.freeze();
    const before = (await namespace.get('Deployment', 'shop')).spec.replicas;
    leader.thaw();
    expect((await leader.exited).code).toBe(1);
    expect((await namespace.get('Deployment', 'shop')).spec.replicas).toBe(before);
    expect((await namespace.get('Lease', 'celery-operator')).spec.holderIdentity).toContain(
      standby.identity,
    );
  });
});
