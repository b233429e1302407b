// Compares two JSON schemas, as CRDs and the chart's values have them.
import { isDeepStrictEqual } from 'node:util';

type Schema = Record<string, any>;

/** A change to one of these changes what a document means. */
const FIXED = ['type', 'default', '$ref', 'x-kubernetes-list-type'];
/** One of these may go, but not come or change. */
const PATTERNS = ['pattern', 'format'];
const ALLOWANCES = [
  'nullable',
  'x-kubernetes-preserve-unknown-fields',
  'x-kubernetes-int-or-string',
];
const UPPER_BOUNDS = ['maximum', 'maxLength', 'maxItems', 'maxProperties'];
const LOWER_BOUNDS = ['minimum', 'minLength', 'minItems', 'minProperties'];

/** Each way in which a document that `before` took is refused, or means something else, now. */
export function breaks(before: Schema, after: Schema | undefined, path: string): string[] {
  if (after === undefined) return [`${path} is gone`];
  const changed = (key: string) => !isDeepStrictEqual(before[key], after[key]);
  // Whatever A matches, A|B does too.
  const hasAnotherAlternative = (key: string) =>
    key === 'pattern' && key in before && after[key].startsWith(`${before[key]}|`);
  const keywords = [
    ...FIXED.filter(changed),
    ...PATTERNS.filter((key) => key in after && changed(key) && !hasAnotherAlternative(key)),
    ...ALLOWANCES.filter((key) => before[key] && !after[key]),
    ...UPPER_BOUNDS.filter((key) => after[key] < (before[key] ?? Infinity)),
    ...LOWER_BOUNDS.filter((key) => after[key] > (before[key] ?? -Infinity)),
  ];
  if (after.enum && !before.enum?.every((value: unknown) => after.enum.includes(value))) {
    keywords.push('enum');
  }
  if (after.required?.some((name: string) => !before.required?.includes(name))) {
    keywords.push('required');
  }
  if (after.additionalProperties === false && changed('additionalProperties')) {
    keywords.push('additionalProperties');
  }

  const show = (value: unknown) => JSON.stringify(value) ?? 'nothing';
  return [
    ...keywords.map(
      (key) => `${path}: ${key} was ${show(before[key])}, and is ${show(after[key])}`,
    ),
    ...Object.entries<Schema>(before.properties ?? {}).flatMap(([name, schema]) =>
      breaks(schema, after.properties?.[name], `${path}.${name}`),
    ),
    ...['items', 'additionalProperties']
      .filter((key) => typeof before[key] === 'object')
      .flatMap((key) => breaks(before[key], after[key], `${path}[]`)),
  ];
}
