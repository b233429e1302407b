// No resource may be served by two operators, so the demo must know of those that are there.
import { parseArgs } from 'node:util';
import { LEASE_LABEL } from '../../src/api/names.ts';
import type { KubeObject } from '../kube/client.ts';
import type { Site } from './site.ts';

export interface Operator {
  description: string;
  /** Whether it may serve resources without labels in a new namespace. */
  wouldServeDemo: boolean;
}

/** A Lease lasts 15 s by default. The rest allows for this machine's clock. */
const HELD_FOR_MS = 60_000;

export async function findOperators(site: Site): Promise<Operator[]> {
  const deployments = await site.get('deployments.apps', '--all-namespaces');
  const leases = await site.get('leases', '--all-namespaces', `--selector=${LEASE_LABEL}`);
  return operatorsAmong(deployments, leases, Date.now());
}

export function operatorsAmong(
  deployments: KubeObject[],
  leases: KubeObject[],
  now: number,
): Operator[] {
  // Names and labels are the user's to choose, but every operator is given this flag.
  const installed = deployments.flatMap(({ metadata, spec }) =>
    (spec.template.spec.containers as KubeObject[])
      .map(({ command = [], args = [] }) => flagsIn([...command, ...args]))
      .filter((flags) => flags['sidecar-image'] && spec.replicas > 0)
      .map((flags) => ({ metadata, flags })),
  );
  // One that runs outside the cluster shows only by its Lease, which does not say what it serves.
  const elsewhere = leases.filter(
    ({ spec }) =>
      spec.holderIdentity &&
      now - Date.parse(spec.renewTime) < HELD_FOR_MS &&
      !installed.some(({ metadata }) => spec.holderIdentity.startsWith(`${metadata.name}-`)),
  );
  return [
    ...installed.map(({ metadata, flags }) => ({
      description: `Deployment ${metadata.namespace}/${metadata.name}`,
      wouldServeDemo: !flags.namespace && matchesNoLabels(String(flags.selector ?? '')),
    })),
    ...elsewhere.map(({ metadata }) => ({
      description: `the holder of Lease ${metadata.namespace}/${metadata.name}`,
      wouldServeDemo: true,
    })),
  ];
}

function flagsIn(args: string[]) {
  const options = {
    'sidecar-image': { type: 'string' },
    namespace: { type: 'string', short: 'n' },
    selector: { type: 'string', short: 'l' },
  } as const;
  return parseArgs({ args, options, strict: false }).values;
}

/** It does unless one of its terms asks for a label. */
function matchesNoLabels(selector: string): boolean {
  const terms = selector.replaceAll(/\(.*?\)/g, '').split(',');
  return terms.every((term) => /^\s*$|!|\snotin\b/.test(term));
}
