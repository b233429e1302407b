import { startControlPlane } from '../kube/control-plane.ts';

export default async function setup() {
  const controlPlane = await startControlPlane();
  process.env.RIG_KUBECONFIG = controlPlane.kubeconfig;
  return () => controlPlane.dispose();
}
