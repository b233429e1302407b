import { join } from 'node:path';
import { inCluster } from '../cluster/cluster.ts';
import { run } from '../processes.ts';
import { useCluster } from './cluster-session.ts';
import { foreground, main } from './command.ts';

const NAMESPACE = 'shop';

const USAGE = `Usage: npm run demo [-- --keep]

Starts a local Kubernetes, installs the chart, applies examples/shop, sends it work, and shows the
pool grow and return to zero. With --keep, the cluster stays up afterwards.`;

const STILL_UP = `
The cluster is still up:

  npm run -s rig -- kubectl -n ${NAMESPACE} get celery
  npm run -s rig -- kubectl -n ${NAMESPACE} create -f examples/send-orders.yaml
  npm run -s rig -- down`;

await main(async () => {
  const args = process.argv.slice(2);
  if (args.some((arg) => arg !== '--keep')) {
    console.error(USAGE);
    return 2;
  }
  const { staysUp } = await useCluster({ keep: args.includes('--keep') });
  const input = JSON.stringify({
    apiVersion: 'v1',
    kind: 'Namespace',
    metadata: { name: NAMESPACE },
  });
  await run(await inCluster(['kubectl', 'apply', '-f', '-']), { input });

  const tour = join(import.meta.dirname, 'tour.ts');
  const code = await foreground(await inCluster([process.execPath, tour, NAMESPACE]));
  console.log(staysUp ? STILL_UP : 'To look around with kubectl next time: npm run demo -- --keep');
  return code;
});
