import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { poolManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

test('a pool with its own template has a budget only while no other covers its pods', async (context) => {
  const { namespace } = await sceneWithRedis(context);
  const budget = (app: string) =>
    namespace.apply({
      kind: 'PodDisruptionBudget',
      metadata: { name: 'team' },
      spec: { maxUnavailable: 1, selector: { matchLabels: { app } } },
    });
  const hasOwn = async () => (await namespace.find('PodDisruptionBudget', 'shop')) !== undefined;
  await budget('shop');
  const template = { metadata: { labels: { app: 'shop' } }, spec: { containers: [WORKER] } };
  await namespace.apply(poolManifest({ template }));
  await waitFor('the Event', async () =>
    (await namespace.events('shop')).some(({ message }) => message.includes('"team" covers')),
  );
  expect(await hasOwn()).toBe(false);

  await budget('web');
  await waitFor('its own', hasOwn);
  await budget('shop');
  await waitFor('its own to go', async () => !(await hasOwn()));
});
