// `npm run test:cluster [-- VITEST ARGUMENTS]`
import { inCluster } from '../../rig/cluster/cluster.ts';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { useCluster } from '../../rig/commands/cluster-session.ts';
import { foreground, main } from '../../rig/commands/command.ts';
import { requirePackages } from '../../rig/packages.ts';
import { kubeRouter } from '../../rig/programs.ts';
import { celeryEnvironment } from '../../rig/python.ts';
import { workerImage } from '../support/images.ts';
import { releasedTree } from '../support/release.ts';
import { vitest } from './vitest.ts';

await main(async () => {
  await useCluster();
  await loadImage(await workerImage());
  // The tests run in the cluster's network, where nothing can be downloaded.
  await requirePackages('redis-server', 'rabbitmq-server', 'prometheus');
  await celeryEnvironment();

  const args = process.argv.slice(2);
  const isSoak = args.includes('--project=soak');
  if (isSoak) await releasedTree();
  if (isSoak && !args.includes('soak.test'))
    await Promise.all([requirePackages('ipset'), kubeRouter()]);
  // The soak project breaks the cluster and the operator, so its files run one at a time.
  // The others all start together, so that their long waits overlap.
  const project = isSoak ? ['--no-file-parallelism'] : ['--project=cluster', '--maxWorkers=16'];
  return foreground(await inCluster(vitest(...project, ...args)), {
    env: { RIG_BROKERS: 'local' },
  });
});
