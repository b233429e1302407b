import { KUBECONFIG, NODE_ADDRESS } from '../../../rig/cluster/layout.ts';
import { connect, type KubeObject } from '../../../rig/kube/client.ts';
import { offerSharedRabbitmq } from '../brokers/shared.ts';
import { clearAway } from '../cluster/scenario.ts';
import { inNamespace } from '../kube/namespace.ts';

/** On a cluster that is kept up, an interrupted run leaves pods that would slow this one. */
async function clearLeftovers(): Promise<void> {
  const kube = connect(KUBECONFIG);
  const { items } = await kube.request('GET', '/api/v1/namespaces');
  const names: string[] = items.map(({ metadata }: KubeObject) => metadata.name);
  const left = names.filter((name) => name.startsWith('test-'));
  // One that was already being deleted may be gone by now.
  await Promise.allSettled(left.map((name) => clearAway(inNamespace(kube, name))));
}

export default async function setup() {
  if (process.env.KUBECONFIG !== KUBECONFIG) {
    throw new Error("These tests run in the local cluster's network. Use: npm run test:cluster");
  }
  process.env.RIG_KUBECONFIG = KUBECONFIG;
  await clearLeftovers();
  return offerSharedRabbitmq({ host: NODE_ADDRESS });
}
