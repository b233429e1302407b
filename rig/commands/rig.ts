import { resolve } from 'node:path';
import {
  clusterPid,
  inCluster,
  requireCluster,
  startCluster,
  stopCluster,
} from '../cluster/cluster.ts';
import { installOperator } from '../cluster/install.ts';
import { LOGS } from '../cluster/layout.ts';
import { loadArchive } from '../cluster/load-image.ts';
import { CALLER_FOLDER, foreground, main } from './command.ts';

const USAGE = `Usage: npm run -s rig -- COMMAND

  up             Start the local cluster, and keep it until "down"
  install        Build the images from the checkout, and install or upgrade the chart
  status         Say whether it is up, and where its logs are
  kubectl ARGS   Run kubectl against it
  helm ARGS      Run Helm against it
  exec COMMAND   Run any command in its network, with its KUBECONFIG
  load FILE      Put the images of a docker-archive on its node
  down           End it`;

const [name, ...args] = process.argv.slice(2);

async function inside(command: string[]): Promise<number> {
  return foreground(await inCluster(command), { cwd: CALLER_FOLDER });
}

await main(async () => {
  if (name === 'kubectl' || name === 'helm') return inside([name, ...args]);
  if (name === 'exec' && args.length > 0) return inside(args);
  if (name === 'load' && args.length === 1) {
    requireCluster();
    console.log(await loadArchive(resolve(CALLER_FOLDER, ...args)));
    return 0;
  }
  switch (args.length === 0 ? name : undefined) {
    case 'up':
      await startCluster({ keep: true });
      console.log('The cluster is up. Try: npm run -s rig -- kubectl get nodes');
      return 0;
    case 'install':
      requireCluster();
      return installOperator();
    case 'status':
      console.log(`The cluster is ${clusterPid() ? 'up' : 'down'}. Logs: ${LOGS}`);
      return clusterPid() ? 0 : 1;
    case 'down':
      return stopCluster();
    default:
      console.error(USAGE);
      return 2;
  }
});
