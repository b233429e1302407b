// The demo on the local cluster.
import { join } from 'node:path';
import { inCluster } from '../cluster/cluster.ts';
import { useCluster } from '../commands/cluster-session.ts';
import { foreground } from '../commands/command.ts';
import { run } from '../processes.ts';

const NAMESPACE = 'shop';

const STILL_UP = `
The cluster is still up:

  npm run -s rig -- kubectl -n ${NAMESPACE} get celery
  npm run -s rig -- kubectl -n ${NAMESPACE} create -f examples/send-orders.yaml
  npm run -s rig -- down`;

export async function demoLocally(keep: boolean): Promise<number> {
  const { staysUp } = await useCluster({ keep });
  const input = JSON.stringify({
    apiVersion: 'v1',
    kind: 'Namespace',
    metadata: { name: NAMESPACE },
  });
  await run(await inCluster(['kubectl', 'apply', '-f', '-']), { input });

  const tour = join(import.meta.dirname, '../commands/tour.ts');
  const code = await foreground(await inCluster([process.execPath, tour, NAMESPACE]));
  console.log(staysUp ? STILL_UP : 'To look around with kubectl next time: npm run demo -- --keep');
  return code;
}
