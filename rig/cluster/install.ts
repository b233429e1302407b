import { join } from 'node:path';
import { CHART, imageValues, OPERATOR_NAMESPACE, RELEASE } from '../chart.ts';
import { exampleImage, operatorImage, redisImage } from '../images/catalog.ts';
import { waitForOurKinds } from '../kube/api-server.ts';
import { run } from '../processes.ts';
import { step } from '../progress.ts';
import { inCluster } from './cluster.ts';
import { loadImage } from './load-image.ts';

/** Builds the images from the checkout and installs the chart, or brings both up to date. */
export async function installOperator(): Promise<void> {
  const image = await step('Building and loading images', async () => {
    for (const make of [exampleImage, redisImage]) await loadImage(await make());
    return loadImage(await operatorImage());
  });
  const inside = async (...command: string[]) => run(await inCluster(command));
  const release = [RELEASE, `--namespace=${OPERATOR_NAMESPACE}`];

  await step('Installing the Helm chart', async () => {
    const releases = await inside('helm', 'list', '--short', `--namespace=${OPERATOR_NAMESPACE}`);
    const isUpgrade = releases.trim() !== '';
    // Helm installs CRDs, but never upgrades them.
    if (isUpgrade) {
      await inside(
        'kubectl',
        'apply',
        '--server-side',
        '--force-conflicts',
        '-f',
        join(CHART, 'crds'),
      );
    }
    await inside(
      'helm',
      ...(isUpgrade ? ['upgrade', '--force-conflicts'] : ['install', '--create-namespace']),
      ...release,
      CHART,
      imageValues(image),
      '--wait',
      '--timeout=3m',
    ).catch(async (error) => {
      const logs = await inside(
        'kubectl',
        'logs',
        `--namespace=${OPERATOR_NAMESPACE}`,
        `deployment/${RELEASE}`,
      ).catch(String);
      throw new Error(`${error.message}\nThe operator's log:\n${logs}`);
    });
    await waitForOurKinds((args) => inside('kubectl', ...args));
  });
}
