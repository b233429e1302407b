import { expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

test('pollInterval spares the broker, rolls no pod, and leaves the pool sure of its queue', async (context) => {
  const { namespace, client, setDepth, waitForReplicas } = await sceneWithRedis(context);
  await namespace.apply(poolManifest());
  await namespace.waitForCondition('CeleryWorkerPool', 'shop');
  const { template } = (await namespace.get('Deployment', 'shop')).spec;
  const setInterval = (pollInterval: string | null) =>
    namespace.patch('CeleryBroker', 'default', { spec: { pollInterval } });
  await expect(setInterval('6m')).rejects.toThrow('at most 5m');

  await setInterval('5m');
  const commands = async () =>
    Number(/total_commands_processed:(\d+)/.exec(await client.info('stats'))![1]);
  let before = await commands();
  const isQuiet = async () => {
    const last = before;
    return (before = await commands()) - last <= 2;
  };
  await waitFor('the polling to stop', isQuiet, { intervalMs: 1000 });
  // Longer than a reading is otherwise trusted.
  const restsAtZero = async () => (await namespace.get('Deployment', 'shop')).spec.replicas === 0;
  await expectToHold('it rests', restsAtZero, { forMs: 18_000, intervalMs: 1000 });
  expect((await commands()) - before).toBeLessThan(10);
  await namespace.patch('CeleryWorkerPool', 'shop', { spec: { scaling: { maxReplicas: 3 } } });
  const pool = await namespace.waitForObject(
    'CeleryWorkerPool',
    'shop',
    ({ status }) => status.observedGeneration === 2,
  );
  expect(pool.status).toMatchObject({ desiredReplicas: 0, reason: 'no work' });

  await setDepth('celery', 1);
  await setInterval(null);
  expect((await waitForReplicas(1)).spec.template).toEqual(template);
});
