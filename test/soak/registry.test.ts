// It replaces the operator, so this runs where a test has the cluster to itself.
import { expect, test } from 'vitest';
import { CHART, RELEASE } from '../../rig/chart.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import { startRegistry } from '../support/cluster/registry.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { helm, installNextRelease, operatorNamespace, waitForRelease } from './operator-pods.ts';

test('the operator and the sidecar are pulled from a registry that wants a password', async (context) => {
  context.onTestFinished(() => installNextRelease().then(() => {}), 300_000);
  await using registry = await startRegistry();
  const repository = `${registry.host}/celery-operator`;
  await registry.push(await operatorImage(), 'celery-operator:0.1.0');

  // By the steps in docs/install.md.
  await helm('uninstall', RELEASE, '--wait');
  await operatorNamespace().apply(registry.pullSecret);
  await helm(
    'install',
    RELEASE,
    CHART,
    `--set=image.repository=${repository},image.tag=0.1.0`,
    '--set=imagePullSecrets[0].name=registry,sidecarImagePullSecrets[0].name=registry',
    // As on a second node: the one here has the image once the operator runs.
    '--set=image.pullPolicy=Always',
    '--wait',
  );
  await waitForRelease(`${repository}:0.1.0`);

  const { applyPool, namespace, producer, ledger } = await startScenario(context, {
    broker: 'redis',
    pods: 1,
  });
  const ids = await producer.send('sleep');
  const pool = await applyPool();
  const { message } = await pool.waitForCondition({ status: 'False', reason: 'ImagePullBackOff' });
  expect(message).toContain('sidecarImagePullSecrets');
  await namespace.apply(registry.pullSecret);
  await ledger.waitForEnds(ids, { timeoutMs: 180_000 });
  await pool.waitForCondition({ reason: 'Reconciled' });
  await ledger.expectRanOnce(ids);
  expect(pool.history().at(-1)!.pod.status.initContainerStatuses[0].imageID).toContain(
    `${repository}@sha256:`,
  );
});
