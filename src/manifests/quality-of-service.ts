import type { V1PodSpec, V1ResourceRequirements } from '@kubernetes/client-node';

const PREFIXES = 'kMGTPE';
const FRACTIONS: Record<string, number> = { n: 1e-9, u: 1e-6, m: 1e-3 };

/** Whether the pod, as its owner wrote it, is of Kubernetes' Guaranteed class by its containers. */
export function isGuaranteed({ containers, initContainers }: V1PodSpec): boolean {
  return [...containers, ...(initContainers ?? [])].every(
    ({ resources }) => isFixed(resources, 'cpu') && isFixed(resources, 'memory'),
  );
}

function isFixed(resources: V1ResourceRequirements | undefined, name: string): boolean {
  const limit = parseQuantity(resources?.limits?.[name]);
  // A request that is left out becomes the limit.
  const request = parseQuantity(resources?.requests?.[name] ?? limit);
  return limit > 0 && Math.abs(limit - request) <= limit * 1e-12;
}

/** NaN for what is no quantity, which the API server then refuses. */
function parseQuantity(quantity: string | number | undefined): number {
  const [, digits, unit, binary] = /^(.+?)(?:([numkKMGTPE])(i?))?$/.exec(String(quantity)) ?? [];
  if (unit === undefined) return Number(digits);
  const power = PREFIXES.indexOf(unit === 'K' ? 'k' : unit) + 1;
  return Number(digits) * (FRACTIONS[unit] ?? (binary ? 1024 : 1000) ** power);
}
