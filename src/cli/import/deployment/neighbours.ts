// Objects that select the workload's pods, and so will select the pool's.
import { selects } from '../../../kube/label-selector.ts';
import { SIDECAR_PORT } from '../../../protocol/pod.ts';
import { beside, type Inputs } from './inputs.ts';
import type { NetworkPolicy, Workload } from './objects.ts';
import { notesOf, type Part } from './part.ts';

const BROKER_IMAGE = /(?:^|\/)(?:redis|valkey|rabbitmq)(?:[:@]|$)/;
const MESH = /^(?:sidecar\.istio\.io|linkerd\.io)\/inject$/;

export function budgetPart(workload: Workload, { budgets }: Inputs, follow: boolean): Part {
  const budget = beside(workload, budgets).find(({ spec }) =>
    selects(spec.selector, podLabels(workload)),
  );
  if (!budget) return { fields: {}, notes: [] };
  const note = `PodDisruptionBudget "${budget.metadata.name}" covers these pods, so the pool makes none`;
  // A pool that follows finds that out for itself, and so also when the budget goes.
  return { fields: follow ? {} : { disruptionBudget: { enabled: false } }, notes: [note] };
}

export function networkNotes(workload: Workload, inputs: Inputs): string[] {
  const own = policiesOf(workload, inputs);
  const closed = beside(workload, inputs.workloads)
    .filter(({ spec }) =>
      spec.template.spec.containers.some((c) => BROKER_IMAGE.test(c.image ?? '')),
    )
    .map((server) => policiesOf(server, inputs))
    .find((policies) => policies.length > 0 && openRules(policies).length === 0);
  const isOpen = openRules(own).some(
    ({ ports }) =>
      ports.length === 0 ||
      ports.some(
        ({ port, endPort = port }) =>
          port === undefined || (Number(port) <= SIDECAR_PORT && SIDECAR_PORT <= Number(endPort)),
      ),
  );
  const { labels, annotations } = workload.spec.template.metadata ?? {};
  const inMesh = Object.entries({ ...labels, ...annotations }).some(
    ([key, value]) => MESH.test(key) && /^(?:true|enabled)$/.test(value),
  );
  return notesOf(
    own[0] &&
      !isOpen &&
      `NetworkPolicy "${own[0].metadata.name}" limits who reaches these pods; add one that admits the operator on port ${SIDECAR_PORT}, or the pool scales by queue length alone`,
    closed?.[0] &&
      `NetworkPolicy "${closed[0].metadata.name}" may keep the operator from the broker; add one that admits it`,
    inMesh &&
      `the pods are in a service mesh; exempt port ${SIDECAR_PORT}, as docs/neighbours.md shows`,
  );
}

function policiesOf(workload: Workload, { networkPolicies }: Inputs): NetworkPolicy[] {
  return beside(workload, networkPolicies).filter(
    ({ spec }) =>
      spec.policyTypes.includes('Ingress') && selects(spec.podSelector, podLabels(workload)),
  );
}

/** Those that admit anyone. */
function openRules(policies: NetworkPolicy[]): NetworkPolicy['spec']['ingress'] {
  return policies.flatMap(({ spec }) => spec.ingress).filter(({ from }) => from.length === 0);
}

function podLabels({ spec }: Workload): Record<string, string> {
  return spec.template.metadata?.labels ?? {};
}
