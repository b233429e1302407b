import { clusterPid, prepareCluster, startCluster, stopCluster } from '../cluster/cluster.ts';
import { installOperator } from '../cluster/install.ts';
import { step } from '../progress.ts';
import { atEnd } from './command.ts';

/**
 * A cluster with the operator as the checkout has it. One that is up already is used and left up.
 * Otherwise it lasts as long as this command, unless it is to be kept.
 */
export async function useCluster({ keep = false } = {}): Promise<{ staysUp: boolean }> {
  await prepareCluster();
  let staysUp = keep || clusterPid() !== undefined;
  atEnd(() => staysUp || step('Stopping the cluster', stopCluster));
  staysUp = !(await startCluster({ keep })) || keep;
  await installOperator();
  return { staysUp };
}
