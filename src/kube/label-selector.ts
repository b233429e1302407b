import type { V1LabelSelector, V1LabelSelectorRequirement } from '@kubernetes/client-node';

/** As for a PodDisruptionBudget: an empty selector selects everything, and none selects nothing. */
export function selects(
  selector: V1LabelSelector | undefined,
  labels: Record<string, string>,
): boolean {
  if (!selector) return false;
  const values = new Map(Object.entries(labels));
  const { matchLabels = {}, matchExpressions = [] } = selector;
  return (
    Object.entries(matchLabels).every(([key, value]) => values.get(key) === value) &&
    matchExpressions.every((requirement) => holds(requirement, values.get(requirement.key)))
  );
}

function holds(
  { operator, values = [] }: V1LabelSelectorRequirement,
  value: string | undefined,
): boolean {
  const isListed = value !== undefined && values.includes(value);
  switch (operator) {
    case 'In':
      return isListed;
    case 'NotIn':
      return !isListed;
    case 'Exists':
      return value !== undefined;
    case 'DoesNotExist':
      return value === undefined;
    default:
      return false;
  }
}
