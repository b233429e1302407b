// Runs inside the cluster's namespaces: starts the control plane and the first node, and stays.
import { writeFileSync } from 'node:fs';
import { pauseImage } from '../images/catalog.ts';
import { apiServerCommand, etcdCommand, waitForApiServer } from '../kube/api-server.ts';
import { connect } from '../kube/client.ts';
import { writeCredentials } from '../kube/credentials.ts';
import { run } from '../processes.ts';
import { program } from '../programs.ts';
import { waitFor } from '../wait.ts';
import { serveServiceNames } from './dns.ts';
import {
  API_SERVICE_ADDRESS,
  FIRST_NODE,
  KUBECONFIG,
  NODE_ADDRESS,
  READY_FILE,
  STATE,
} from './layout.ts';
import { loadImage } from './load-image.ts';
import { Machine, waitForNode } from './machine.ts';

const machine = new Machine(FIRST_NODE);
const start = (...command: string[]) => machine.start(...command);

await machine.prepare();
await run(['ip', 'link', 'add', 'node0', 'up', 'type', 'bridge']);
await machine.plugIn('node0');
await writeCredentials(STATE, `https://${NODE_ADDRESS}:6443`, [NODE_ADDRESS, API_SERVICE_ADDRESS]);
const kube = connect(KUBECONFIG);
const alone = [`--kubeconfig=${KUBECONFIG}`, '--leader-elect=false', '--secure-port=0'];

const containerd = machine.startContainerd();
start(...etcdCommand('/run/etcd', 2379, 2380));
start(
  ...apiServerCommand(NODE_ADDRESS, 6443, 2379),
  '--kubelet-client-certificate=admin.crt',
  '--kubelet-client-key=admin.key',
  '--kubelet-preferred-address-types=InternalIP',
  // The aggregation layer, which metrics adapters need.
  '--enable-aggregator-routing',
  '--proxy-client-cert-file=proxy.crt',
  '--proxy-client-key-file=proxy.key',
  '--requestheader-client-ca-file=ca.crt',
  '--requestheader-allowed-names=front-proxy',
  '--requestheader-username-headers=X-Remote-User',
  '--requestheader-group-headers=X-Remote-Group',
  '--requestheader-extra-headers-prefix=X-Remote-Extra-',
);
await waitForApiServer(kube);
serveServiceNames(kube, NODE_ADDRESS);
start(
  program('kube-controller-manager'),
  ...alone,
  '--root-ca-file=ca.crt',
  '--service-account-private-key-file=api.key',
  '--flex-volume-plugin-dir=/run/volume-plugins',
);
start(program('kube-scheduler'), ...alone);
await containerd;
await loadImage(await pauseImage());
machine.startKubelet();

await waitForNode(kube, FIRST_NODE);
const getAccount = () => kube.request('GET', '/api/v1/namespaces/default/serviceaccounts/default');
await waitFor('the default service account', getAccount, { timeoutMs: 180_000 });
writeFileSync(READY_FILE, '');
