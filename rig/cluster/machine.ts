// What every node runs. It is used inside that node's own namespaces.
import { spawn } from 'node:child_process';
import { openSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { prepareIsolation } from '../isolation.ts';
import type { Kube, KubeObject } from '../kube/client.ts';
import { run } from '../processes.ts';
import { IS_OLDEST, program } from '../programs.ts';
import { waitFor } from '../wait.ts';
import {
  CLUSTER_RANGE,
  JOINED_NODE_KEY,
  KUBECONFIG,
  NODE_NUMBERS,
  nodeLayout,
  type NodeLayout,
  POD_RANGE,
} from './layout.ts';
import { ctr } from './load-image.ts';
import { writeSettings } from './settings.ts';

const PATIENTLY = { timeoutMs: 180_000, intervalMs: 250 };

/** The kubelet sets these for the whole machine, unless it finds them set. */
const KERNEL_SETTINGS = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

export class Machine {
  readonly #node: NodeLayout;

  constructor(node: NodeLayout) {
    this.#node = node;
  }

  async prepare(): Promise<void> {
    await prepareIsolation('/var/log', '/var/lib/kubelet', '/var/lib/cni');
    for (const [name, value] of Object.entries(KERNEL_SETTINGS)) {
      const standIn = join('/run', basename(name));
      writeFileSync(standIn, `${value}\n`);
      await run(['mount', '--bind', standIn, join('/proc/sys', name)]);
    }
    writeFileSync('/proc/sys/net/ipv4/ip_forward', '1');
    writeSettings(this.#node);
  }

  /** Gives the node its address on that interface, and a route to every other node's pods. */
  async plugIn(device: string): Promise<void> {
    const others = NODE_NUMBERS.map(nodeLayout).filter(({ name }) => name !== this.#node.name);
    const commands = [
      `link set ${device} up`,
      `address add ${this.#node.address}/24 dev ${device}`,
      // It leads nowhere, but a packet to a Service needs some route before it is rewritten.
      `route add ${CLUSTER_RANGE} dev ${device}`,
      ...others.map(({ podRange, address }) => `route add ${podRange} via ${address}`),
    ];
    await run(['ip', '-batch', '-'], { input: `${commands.join('\n')}\n` });
  }

  /** A node with a part missing would only confuse, so any part's end is the end of all. */
  start(...[path = '', ...args]: string[]): void {
    const logFile = join(this.#node.logs, `${basename(path)}.log`);
    const log = openSync(logFile, 'a');
    const child = spawn(path, args, { cwd: this.#node.folder, stdio: ['ignore', log, log] });
    child.on('exit', (code, signal) => {
      // That is how `restartApiServer` asks for a new one.
      if (path === program('kube-apiserver') && signal === 'SIGKILL')
        return this.start(path, ...args);
      console.error(`${basename(path)} ended with ${signal ?? code}. See ${logFile}`);
      process.exit(1);
    });
  }

  async startContainerd(): Promise<void> {
    this.start('containerd', '--config=containerd.toml');
    await waitFor('containerd', () => run([...ctr(this.#node), 'version']), PATIENTLY);
  }

  startKubelet(...flags: string[]): void {
    const { name, address } = this.#node;
    const asNode = [`--kubeconfig=${KUBECONFIG}`, `--hostname-override=${name}`];
    this.start(
      program('kubelet'),
      ...asNode,
      '--config=kubelet.json',
      `--node-ip=${address}`,
      '--volume-plugin-dir=/run/volume-plugins',
      ...flags,
    );
    this.start(
      program('kube-proxy'),
      ...asNode,
      `--proxy-mode=${IS_OLDEST ? 'iptables' : 'nftables'}`,
      `--cluster-cidr=${POD_RANGE}`,
      '--conntrack-max-per-core=0',
    );
  }
}

export async function waitForNode(
  kube: Kube,
  { name }: NodeLayout,
  signal?: AbortSignal,
): Promise<void> {
  const takesPods = async () => {
    const { spec, status } = await kube.request('GET', `/api/v1/nodes/${name}`);
    const isReady = (c: KubeObject) => c.type === 'Ready' && c.status === 'True';
    const taints: KubeObject[] = spec.taints ?? [];
    return status.conditions.some(isReady) && taints.every(({ key }) => key === JOINED_NODE_KEY);
  };
  await waitFor(`${name} to take pods`, takesPods, { ...PATIENTLY, signal });
}
