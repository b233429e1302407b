import { z } from 'zod';
import type { Kind, PrinterColumn } from './kind.ts';
import { GROUP, VERSION } from './names.ts';
import { toStructuralSchema, type StructuralSchema } from './structural-schema.ts';

const READY = '.status.conditions[?(@.type=="Ready")]';

export function objectSchema(kind: Kind): StructuralSchema {
  const schema = toStructuralSchema(
    z.object({
      spec: kind.spec.describe('What you ask for.'),
      status: kind.status.optional().describe('What the operator sees. Only it writes here.'),
    }),
  );
  const rules = nameRules(kind);
  return {
    ...schema,
    description: kind.description,
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object' },
      ...schema.properties,
    },
    ...(rules.length > 0 && { 'x-kubernetes-validations': rules }),
  };
}

function nameRules({ maxNameLength, nameRule }: Kind): { rule: string; message: string }[] {
  const length = {
    rule: `size(self.metadata.name) <= ${maxNameLength}`,
    message: `metadata.name must be at most ${maxNameLength} characters`,
  };
  return [
    ...(maxNameLength ? [length] : []),
    ...(nameRule ? [{ rule: nameRule.cel, message: `metadata.name ${nameRule.message}` }] : []),
  ];
}

export function customResourceDefinition(kind: Kind): object {
  const columns: PrinterColumn[] = [
    { name: 'Ready', type: 'string', jsonPath: `${READY}.status` },
    ...kind.columns,
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    { name: 'Message', type: 'string', jsonPath: `${READY}.message`, priority: 1 },
  ];
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${kind.plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: {
        kind: kind.kind,
        listKind: `${kind.kind}List`,
        singular: kind.kind.toLowerCase(),
        plural: kind.plural,
        shortNames: [kind.shortName],
        categories: ['celery'],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {}, ...(kind.scale && { scale: kind.scale }) },
          additionalPrinterColumns: columns,
          schema: { openAPIV3Schema: objectSchema(kind) },
        },
      ],
    },
  };
}
