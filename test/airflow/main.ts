// `npm run test:airflow [-- VITEST ARGUMENTS]`
import { inCluster } from '../../rig/cluster/cluster.ts';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { useCluster } from '../../rig/commands/cluster-session.ts';
import { foreground, main } from '../../rig/commands/command.ts';
import { requirePackages } from '../../rig/packages.ts';
import { vitest } from '../commands/vitest.ts';
import { airflowImage } from './image/image.ts';

await main(async () => {
  await useCluster();
  // The test runs in the cluster's network, where nothing can be downloaded.
  await requirePackages('redis-server', 'postgresql-15');
  await loadImage(await airflowImage());
  return foreground(await inCluster(vitest('--project=airflow', ...process.argv.slice(2))), {
    env: { RIG_BROKERS: 'local' },
  });
});
