import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PAUSE_IMAGE } from '../images/catalog.ts';
import { CONTAINERD_SOCKET, NODE_ADDRESS, POD_RANGE, STATE } from './layout.ts';

const network = {
  cniVersion: '0.4.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'pods0',
      isGateway: true,
      hairpinMode: true,
      ipam: { type: 'host-local', subnet: POD_RANGE, routes: [{ dst: '198.18.0.0/16' }] },
    },
  ],
};

const containerd = `
version = 2
root = "/run/containerd-root"
grpc.address = ${JSON.stringify(CONTAINERD_SOCKET)}
disabled_plugins = ["io.containerd.internal.v1.opt"]

[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${PAUSE_IMAGE}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = {bin_dir = "/usr/lib/cni", conf_dir = ${JSON.stringify(join(STATE, 'cni'))}}
`;

const kubelet = {
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  containerRuntimeEndpoint: `unix://${CONTAINERD_SOCKET}`,
  authentication: { x509: { clientCAFile: join(STATE, 'ca.crt') } },
  clusterDNS: [NODE_ADDRESS],
  clusterDomain: 'cluster.local',
  resolvConf: '',
  // The node is a guest on this machine: it takes any host, and reserves and evicts nothing.
  failCgroupV1: false,
  failSwapOn: false,
  cgroupDriver: 'cgroupfs',
  cgroupsPerQOS: false,
  enforceNodeAllocatable: [],
  imageGCHighThresholdPercent: 100,
  evictionHard: { 'memory.available': '50Mi' },
};

export function writeSettings(): void {
  mkdirSync(join(STATE, 'cni'));
  writeFileSync(join(STATE, 'cni/pods.conflist'), JSON.stringify(network));
  writeFileSync(join(STATE, 'containerd.toml'), containerd);
  writeFileSync(join(STATE, 'kubelet.json'), JSON.stringify(kubelet));
}
