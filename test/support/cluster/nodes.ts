// Further nodes for a test of the `cluster` project. They take only the pods that ask for them.
import type { TestContext } from 'vitest';
import { OPERATOR_NAMESPACE, RELEASE } from '../../../rig/chart.ts';
import { joinNode, type JoinedNode } from '../../../rig/cluster/join.ts';
import { FIRST_NODE, JOINED_NODE_KEY, NODE_NUMBERS } from '../../../rig/cluster/layout.ts';
import { WORKER_IMAGE } from '../images.ts';
import { inNamespace } from '../kube/namespace.ts';
import { sharedKube } from '../operator.ts';
import { claim } from '../ports.ts';

export const TOLERATIONS = [{ key: JOINED_NODE_KEY, operator: 'Exists' }];

/** For a pod's spec: it goes to one of these nodes while any takes it, and else to the first node. */
export function preferring(...nodes: JoinedNode[]) {
  const among = (chosen: { name: string }[]) => ({
    matchExpressions: [
      { key: 'kubernetes.io/hostname', operator: 'In', values: chosen.map(({ name }) => name) },
    ],
  });
  const nodeAffinity = {
    // Not another test's.
    requiredDuringSchedulingIgnoredDuringExecution: {
      nodeSelectorTerms: [among([...nodes, FIRST_NODE])],
    },
    preferredDuringSchedulingIgnoredDuringExecution:
      nodes.length > 0 ? [{ weight: 100, preference: among(nodes) }] : [],
  };
  return { tolerations: TOLERATIONS, affinity: { nodeAffinity } };
}

/** It has the workers' image and the operator's, and goes when the test ends. */
export async function addNode({ onTestFinished }: TestContext): Promise<JoinedNode> {
  const { spec } = await inNamespace(sharedKube(), OPERATOR_NAMESPACE).get('Deployment', RELEASE);
  for (const number of NODE_NUMBERS.slice(1)) {
    const held = await claim(`node-${number}`);
    if (!held) continue;
    const node = await joinNode(number, [WORKER_IMAGE, spec.template.spec.containers[0].image]);
    onTestFinished(() => node.remove().finally(() => held.close()));
    return node;
  }
  throw new Error('The cluster has no room for another node');
}
