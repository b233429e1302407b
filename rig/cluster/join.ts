// Further nodes, each with its own containerd, kubelet and kube-proxy. To be used in the cluster's
// network. A node ends with the process that started it.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PAUSE_IMAGE } from '../images/catalog.ts';
import { isolated } from '../isolation.ts';
import { connect } from '../kube/client.ts';
import { attempt, Process, run } from '../processes.ts';
import { waitFor } from '../wait.ts';
import { KUBECONFIG, nodeLayout, type NodeLayout } from './layout.ts';
import { CTR } from './load-image.ts';
import { waitForNode } from './machine.ts';

export interface JoinedNode extends NodeLayout {
  /** Goes before a command that is to run in the node's network. */
  launcher: string[];
  /** Drops what the node and its pods send to these ports, for as long as `during` takes. */
  cutOffFrom(ports: number[], during: () => Promise<unknown>): Promise<void>;
  /** Nothing of the node answers any more, or says goodbye. */
  cutPower(): Promise<void>;
  /** As a cloud does with a machine that is gone. Its pods are deleted too. */
  remove(): Promise<void>;
}

/** `images` are names that the first node has. */
export async function joinNode(number: number, images: string[]): Promise<JoinedNode> {
  const node = nodeLayout(number);
  const kube = connect(KUBECONFIG);
  const cable = `cable${number}`;
  const archive = join(node.folder, 'images.tar');
  rmSync(node.folder, { recursive: true, force: true });
  mkdirSync(node.logs, { recursive: true });
  await run([...CTR, 'export', archive, PAUSE_IMAGE, ...images]);

  const script = join(import.meta.dirname, 'joined-node.ts');
  const machine = new Process(isolated(script, String(number), archive));
  const signal = machine.ended;
  await waitFor(node.name, () => machine.output().includes('cable'), { signal, timeoutMs: 60_000 });
  const peer = ['type', 'veth', 'peer', 'name', 'eth0', 'netns', String(machine.pid)];
  await run(['ip', 'link', 'add', cable, 'master', 'node0', 'up', ...peer]);
  await run(['ip', 'neighbour', 'flush', 'to', node.address]);
  await waitForNode(kube, node, signal);
  rmSync(archive);

  async function cutPower(): Promise<void> {
    await attempt(['ip', 'link', 'delete', cable]);
    await machine.kill();
  }

  const launcher = ['nsenter', `--net=/proc/${machine.pid}/ns/net`];
  return {
    ...node,
    launcher,
    cutPower,
    async cutOffFrom(ports, during): Promise<void> {
      const nft = (input: string) => run([...launcher, 'nft', '-f', '-'], { input });
      const rule = `type filter hook postrouting priority 0; tcp dport { ${ports.join()} } drop`;
      await nft(`table inet fault {\n chain leaving {\n ${rule}\n }\n}\n`);
      await during().finally(() => nft('delete table inet fault\n'));
    },
    async remove(): Promise<void> {
      await cutPower();
      await kube.kubectl(['delete', 'node', node.name, '--ignore-not-found']);
      const itsPods = ['--all-namespaces', `--field-selector=spec.nodeName=${node.name}`];
      await kube.kubectl(['delete', 'pods', ...itsPods, '--force', '--ignore-not-found']);
    },
  };
}
