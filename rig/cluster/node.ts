// Runs inside the cluster's namespaces: starts every part of a one-node Kubernetes, and stays.
import { spawn } from 'node:child_process';
import { openSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pauseImage } from '../images/catalog.ts';
import { prepareIsolation } from '../isolation.ts';
import { apiServerCommand, etcdCommand, waitForApiServer } from '../kube/api-server.ts';
import { connect, type KubeObject } from '../kube/client.ts';
import { writeCredentials } from '../kube/credentials.ts';
import { run } from '../processes.ts';
import { program } from '../programs.ts';
import { waitFor } from '../wait.ts';
import { serveServiceNames } from './dns.ts';
import {
  API_SERVICE_ADDRESS,
  CONTAINERD_SOCKET,
  KUBECONFIG,
  LOGS,
  NODE_ADDRESS,
  NODE_NAME,
  POD_RANGE,
  READY_FILE,
  STATE,
} from './layout.ts';
import { loadImage } from './load-image.ts';
import { writeSettings } from './settings.ts';

/** The kubelet sets these for the whole machine, unless it finds them set. */
const KERNEL_SETTINGS = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

/** A cluster with a part missing would only confuse, so any part's end is the end of all. */
function start(...[path = '', ...args]: string[]): void {
  const logFile = join(LOGS, `${basename(path)}.log`);
  const log = openSync(logFile, 'a');
  spawn(path, args, { cwd: STATE, stdio: ['ignore', log, log] }).on('exit', (code, signal) => {
    // That is how `restartApiServer` asks for a new one.
    if (path === program('kube-apiserver') && signal === 'SIGKILL') return start(path, ...args);
    console.error(`${basename(path)} ended with ${signal ?? code}. See ${logFile}`);
    process.exit(1);
  });
}

async function prepareMachine(): Promise<void> {
  await prepareIsolation('/var/log', '/var/lib/kubelet', '/var/lib/cni');
  for (const [name, value] of Object.entries(KERNEL_SETTINGS)) {
    const standIn = join('/run', basename(name));
    writeFileSync(standIn, `${value}\n`);
    await run(['mount', '--bind', standIn, join('/proc/sys', name)]);
  }
  await run(['ip', 'link', 'add', 'node0', 'up', 'type', 'bridge']);
  await run(['ip', 'address', 'add', `${NODE_ADDRESS}/24`, 'dev', 'node0']);
  // It leads nowhere, but a packet to a Service needs some route before it is rewritten.
  await run(['ip', 'route', 'add', '198.18.0.0/16', 'dev', 'node0']);
  writeFileSync('/proc/sys/net/ipv4/ip_forward', '1');
}

await prepareMachine();
writeSettings();
await writeCredentials(STATE, `https://${NODE_ADDRESS}:6443`, [NODE_ADDRESS, API_SERVICE_ADDRESS]);
const kube = connect(KUBECONFIG);
const asAdmin = `--kubeconfig=${KUBECONFIG}`;
const alone = [asAdmin, '--leader-elect=false', '--secure-port=0'];
const patiently = { timeoutMs: 180_000, intervalMs: 250 };

start('containerd', '--config=containerd.toml');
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
await waitFor('containerd', () => run(['ctr', '-a', CONTAINERD_SOCKET, 'version']), patiently);
await loadImage(await pauseImage());
const asNode = [asAdmin, `--hostname-override=${NODE_NAME}`];
start(
  program('kubelet'),
  ...asNode,
  '--config=kubelet.json',
  `--node-ip=${NODE_ADDRESS}`,
  '--volume-plugin-dir=/run/volume-plugins',
);
start(
  program('kube-proxy'),
  ...asNode,
  '--proxy-mode=nftables',
  `--cluster-cidr=${POD_RANGE}`,
  '--conntrack-max-per-core=0',
);

await waitFor(
  'the node to take pods',
  async () => {
    await kube.request('GET', '/api/v1/namespaces/default/serviceaccounts/default');
    const { spec, status } = await kube.request('GET', `/api/v1/nodes/${NODE_NAME}`);
    const ready = status.conditions.some(
      (c: KubeObject) => c.type === 'Ready' && c.status === 'True',
    );
    return ready && !spec.taints;
  },
  patiently,
);
writeFileSync(READY_FILE, '');
