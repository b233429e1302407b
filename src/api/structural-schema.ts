import { z } from 'zod';

/** The subset of OpenAPI that a CRD may hold. */
export interface StructuralSchema {
  type?: string;
  description?: string;
  default?: unknown;
  enum?: unknown[];
  required?: string[];
  properties?: Record<string, StructuralSchema>;
  additionalProperties?: StructuralSchema;
  items?: StructuralSchema;
  'x-kubernetes-preserve-unknown-fields'?: true;
  'x-kubernetes-int-or-string'?: true;
  [keyword: string]: unknown;
}

const PRESERVE = 'x-kubernetes-preserve-unknown-fields';

const COPIED_KEYWORDS = new Set([
  'type',
  'description',
  'default',
  'enum',
  'format',
  'pattern',
  'nullable',
  'required',
  'minimum',
  'maximum',
  'exclusiveMinimum',
  'exclusiveMaximum',
  'minLength',
  'maxLength',
  'minItems',
  'maxItems',
  'maxProperties',
]);

/** Throws on whatever a CRD cannot say, where zod's own export would leave it out. */
export function toStructuralSchema(schema: z.ZodType): StructuralSchema {
  const exported = z.toJSONSchema(schema, { target: 'openapi-3.0', io: 'input' });
  return convert(exported as StructuralSchema, '');
}

function convert(source: StructuralSchema, path: string): StructuralSchema {
  const result: StructuralSchema = {};
  for (const [keyword, value] of Object.entries(source)) {
    // zod bounds every integer by what JavaScript can hold.
    if (/^m..imum$/.test(keyword) && Math.abs(Number(value)) === Number.MAX_SAFE_INTEGER) continue;
    if (keyword === 'anyOf' && source['x-kubernetes-int-or-string']) {
      result.anyOf = [{ type: 'integer' }, { type: 'string' }];
    } else if (COPIED_KEYWORDS.has(keyword) || keyword.startsWith('x-kubernetes-')) {
      result[keyword] = value;
    } else if (!['properties', 'additionalProperties', 'items'].includes(keyword)) {
      throw new Error(`${path || 'the schema'} uses ${keyword}, which a CRD cannot hold`);
    }
  }

  const properties = Object.entries(source.properties ?? {});
  if (properties.length > 0) {
    result.properties = Object.fromEntries(
      properties.map(([name, field]) => [name, convert(field, `${path}.${name}`)]),
    );
  }
  if (source.items) result.items = convert(source.items, `${path}[]`);
  if (source.additionalProperties) {
    if (Object.keys(source.additionalProperties).length === 0) result[PRESERVE] = true;
    else result.additionalProperties = convert(source.additionalProperties, `${path}.*`);
  }
  if (result.type === undefined && !result['x-kubernetes-int-or-string']) result[PRESERVE] = true;
  return result;
}
