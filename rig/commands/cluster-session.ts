import { clusterPid, prepareCluster, startCluster, stopCluster } from '../cluster/cluster.ts';
import { installOperator } from '../cluster/install.ts';
import { celeryLayer, IMAGE_PACKAGES } from '../images/system-layers.ts';
import { step } from '../progress.ts';
import { atEnd } from './command.ts';

/**
 * A cluster with the operator as the checkout has it. One that is up already is used and left up.
 * Otherwise it lasts as long as this command, unless it is to be kept.
 */
export async function useCluster({ keep = false } = {}): Promise<{ staysUp: boolean }> {
  await prepareCluster(...IMAGE_PACKAGES);
  let staysUp = keep || clusterPid() !== undefined;
  atEnd(() => staysUp || step('Stopping the cluster', stopCluster));
  // pip mostly waits for the network, and the cluster for its own parts.
  const [started] = await Promise.all([startCluster({ keep }), celeryLayer()]);
  staysUp = !started || keep;
  await installOperator();
  return { staysUp };
}
