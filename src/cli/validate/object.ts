// The offline counterpart of `kubectl apply`, plus the checks that only the operator makes.
import { z } from 'zod';
import { brokerKind } from '../../api/broker.ts';
import { objectSchema } from '../../api/crd.ts';
import { objectName } from '../../api/fields.ts';
import type { Kind } from '../../api/kind.ts';
import { KINDS } from '../../api/kinds.ts';
import { API_VERSION, GROUP } from '../../api/names.ts';
import { childField, parseField, type FieldProblem } from '../../api/parse.ts';
import type { StructuralSchema } from '../../api/structural-schema.ts';
import { urlProblems } from './broker-url.ts';
import { meantName } from './spelling.ts';

const MOST_PROBLEMS = 100;

const schemas = new Map<Kind, StructuralSchema>();

/** Whether the object is meant to be one of ours, even if it is misspelt. */
export function isOurs({ apiVersion, kind }: Record<string, unknown>): boolean {
  const inGroup = typeof apiVersion === 'string' && apiVersion.split('/')[0] === GROUP;
  if (inGroup || KINDS.some((known) => known.kind === kind)) return true;
  // Both parts may be wrong at once.
  return typeof apiVersion === 'string' && !!meantName(apiVersion.split('/')[0] ?? '', [GROUP]);
}

export function validateObject(object: Record<string, unknown>): FieldProblem[] {
  return limited(allProblems(object));
}

export function limited(problems: FieldProblem[]): FieldProblem[] {
  if (problems.length <= MOST_PROBLEMS) return problems;
  const message = `has ${problems.length - MOST_PROBLEMS} more problems`;
  return [...problems.slice(0, MOST_PROBLEMS), { field: 'spec', message }];
}

function allProblems(object: Record<string, unknown>): FieldProblem[] {
  const kind = KINDS.find((known) => known.kind === object.kind);
  if (!kind) {
    const kinds = KINDS.map((known) => known.kind).join(', ');
    return [{ field: 'kind', message: `must be one of ${kinds}` }];
  }
  const problems: FieldProblem[] = [];
  const pruned = prune({ ...object, status: undefined }, schemaOf(kind), '', problems);
  const parsed = parseField(envelope(kind), pruned, '');
  if (!parsed.ok) return [...problems, ...parsed.problems];

  if (kind.nameRule?.holds(parsed.value.metadata.name, parsed.value.spec) === false) {
    problems.push({ field: 'metadata.name', message: kind.nameRule.message });
  }
  // Not part of the schema: a bad URL should make the broker unready, not stop its pools' upkeep.
  if (kind !== brokerKind) return problems;
  return [...problems, ...urlProblems(brokerKind.spec.parse(parsed.value.spec))];
}

/** The spec, with its defaults, of an object in which validateObject has found no problem. */
export function validSpec<Spec extends z.ZodType>(
  kind: Kind<Spec>,
  object: Record<string, unknown>,
): z.output<Spec> {
  const spec = schemaOf(kind).properties?.spec ?? {};
  return kind.spec.parse(prune(object.spec, spec, 'spec', []));
}

function schemaOf(kind: Kind): StructuralSchema {
  const schema = schemas.get(kind) ?? objectSchema(kind);
  schemas.set(kind, schema);
  return schema;
}

function envelope(kind: Kind): z.ZodType<{ metadata: { name: string }; spec: unknown }> {
  const texts = z.record(z.string(), z.string('must be a string; put it in quotes')).nullish();
  return z.object({
    apiVersion: z.literal(API_VERSION, `must be ${API_VERSION}`),
    metadata: z.object({
      name: objectName.max(kind.maxNameLength ?? 253),
      namespace: objectName.max(63).nullish(),
      labels: texts,
      annotations: texts,
    }),
    spec: kind.spec,
  });
}

/** Drops nulls as the API server does, and reports the fields that the schema does not have. */
function prune(
  value: unknown,
  schema: StructuralSchema,
  field: string,
  problems: FieldProblem[],
): unknown {
  const { items, properties } = schema;
  if (Array.isArray(value)) {
    if (!items) return value;
    return value.map((item, index) => prune(item, items, childField(field, index), problems));
  }
  if (typeof value !== 'object' || value === null || !properties) return value;

  const kept: [string, unknown][] = [];
  for (const [name, child] of Object.entries(value)) {
    const childSchema = Object.hasOwn(properties, name) ? properties[name] : undefined;
    if (childSchema) {
      if (child === null) continue;
      kept.push([name, prune(child, childSchema, childField(field, name), problems)]);
    } else if (schema['x-kubernetes-preserve-unknown-fields']) {
      kept.push([name, child]);
    } else {
      const hint = problems.length < MOST_PROBLEMS ? hintFor(name, properties) : '';
      const message = `unknown field; ${hint}the fields here are ${Object.keys(properties).join(', ')}`;
      problems.push({ field: childField(field, name), message });
    }
  }
  return Object.fromEntries(kept);
}

function hintFor(name: string, properties: Record<string, StructuralSchema>): string {
  const meant = meantName(name, Object.keys(properties));
  if (meant) return `did you mean ${meant}? If not, `;
  const [parent] =
    Object.entries(properties).find(
      ([key, child]) => key !== 'status' && Object.hasOwn(child.properties ?? {}, name),
    ) ?? [];
  return parent ? `did you mean ${parent}.${name}? If not, ` : '';
}
