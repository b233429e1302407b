// `npm run bench`: brings up the cluster, and runs the comparison inside its network.
import { join } from 'node:path';
import { inCluster } from '../../../rig/cluster/cluster.ts';
import { loadImage } from '../../../rig/cluster/load-image.ts';
import { useCluster } from '../../../rig/commands/cluster-session.ts';
import { CALLER_FOLDER, foreground, main } from '../../../rig/commands/command.ts';
import { requirePackages } from '../../../rig/packages.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { workerImage } from '../../support/images.ts';
import { readFlags } from './flags.ts';
import { compareMemory } from './memory.ts';

await main(async () => {
  // A wrong flag should not cost a cluster's start.
  const { comparesMemory, scenarios } = readFlags();
  if (comparesMemory) await compareMemory();
  if (scenarios.length === 0) return 0;
  await useCluster();
  await loadImage(await workerImage());
  // Nothing can be downloaded from inside.
  await requirePackages('redis-server', 'rabbitmq-server');
  await celeryEnvironment();
  const script = join(import.meta.dirname, 'compare.ts');
  const command = await inCluster([process.execPath, script, ...process.argv.slice(2)]);
  return foreground(command, { cwd: CALLER_FOLDER, env: { RIG_BROKERS: 'local' } });
});
