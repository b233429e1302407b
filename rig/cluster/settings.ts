import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PAUSE_IMAGE } from '../images/catalog.ts';
import { IS_NEWEST } from '../programs.ts';
import { CLUSTER_RANGE, NODE_ADDRESS, type NodeLayout, STATE } from './layout.ts';

const network = ({ podRange }: NodeLayout) => ({
  cniVersion: '0.4.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'pods0',
      isGateway: true,
      hairpinMode: true,
      ipam: { type: 'host-local', subnet: podRange, routes: [{ dst: CLUSTER_RANGE }] },
    },
  ],
});

const containerd = ({ containerdSocket, folder }: NodeLayout) => `
version = 2
root = "/run/containerd-root"
grpc.address = ${JSON.stringify(containerdSocket)}
disabled_plugins = ["io.containerd.internal.v1.opt"]

[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${PAUSE_IMAGE}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = {bin_dir = "/usr/lib/cni", conf_dir = ${JSON.stringify(join(folder, 'cni'))}}
`;

const kubelet = ({ containerdSocket }: NodeLayout) => ({
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  containerRuntimeEndpoint: `unix://${containerdSocket}`,
  authentication: { x509: { clientCAFile: join(STATE, 'ca.crt') } },
  clusterDNS: [NODE_ADDRESS],
  clusterDomain: 'cluster.local',
  resolvConf: '',
  // The node is a guest on this machine: it takes any host, and reserves and evicts nothing.
  failCgroupV1: false,
  failSwapOn: false,
  cgroupDriver: 'cgroupfs',
  cgroupsPerQOS: false,
  // Without those cgroups, 1.34 can panic in its resize code when a pod is deleted as it starts.
  featureGates: IS_NEWEST ? {} : { InPlacePodVerticalScaling: false },
  enforceNodeAllocatable: [],
  imageGCHighThresholdPercent: 100,
  evictionHard: { 'memory.available': '50Mi' },
});

export function writeSettings(node: NodeLayout): void {
  const { folder } = node;
  mkdirSync(join(folder, 'cni'));
  writeFileSync(join(folder, 'cni/pods.conflist'), JSON.stringify(network(node)));
  writeFileSync(join(folder, 'containerd.toml'), containerd(node));
  writeFileSync(join(folder, 'kubelet.json'), JSON.stringify(kubelet(node)));
}
