import { OPERATOR_NAME } from '../../api/names.ts';
import type { RawDeployment } from '../../fleet/cache/deployment.ts';

type FieldSet = { [field: string]: FieldSet | undefined };

/**
 * Whether someone else has added to the spec. Applying ours again would not take that away.
 * The pod template's annotations are theirs to set: restarts and reloaders work through them.
 */
export function hasForeignFields({ metadata }: RawDeployment): boolean {
  const allowed: FieldSet = {
    'f:replicas': {},
    'f:template': { 'f:metadata': { 'f:annotations': {} } },
  };
  return (metadata.managedFields ?? []).some(
    ({ manager, fieldsV1 }) =>
      manager !== OPERATOR_NAME && exceeds((fieldsV1 as FieldSet | undefined)?.['f:spec'], allowed),
  );
}

function exceeds(fields: FieldSet | undefined, allowed: FieldSet): boolean {
  if (Object.keys(allowed).length === 0) return false;
  return Object.entries(fields ?? {}).some(([name, children]) => {
    const allowedChildren = allowed[name];
    return name !== '.' && (!allowedChildren || exceeds(children, allowedChildren));
  });
}
