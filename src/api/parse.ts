import type { z } from 'zod';
import { pathTooDeep, TOO_DEEP } from '../json/nesting.ts';

export interface FieldProblem {
  /** Such as spec.queues[2]. */
  field: string;
  message: string;
}

export type Parsed<T> = { ok: true; value: T } | { ok: false; problems: FieldProblem[] };

/** Enough of a long path to name the field of ours that it lies in. */
const NAMED_LEVELS = 3;

/** Checks a value and fills in its defaults. Unknown fields are dropped, as a newer CRD has them. */
export function parseField<S extends z.ZodType>(
  schema: S,
  value: unknown,
  field: string,
): Parsed<z.output<S>> {
  const tooDeep = pathTooDeep(value)?.slice(0, NAMED_LEVELS).reduce<string>(childField, field);
  if (tooDeep !== undefined) {
    return { ok: false, problems: [{ field: tooDeep, message: `is ${TOO_DEEP}` }] };
  }
  const result = schema.safeParse(value, { error: wording });
  if (result.success) return { ok: true, value: result.data };
  return {
    ok: false,
    problems: result.error.issues.map(({ path, message }) => ({
      field: path.reduce<string>(childField, field),
      message,
    })),
  };
}

/** Undefined leaves zod's own. */
function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is required';
  if (issue.code === 'invalid_type') return wrongType(issue.expected, issue.input);
  if (issue.code === 'invalid_value') return `must be one of ${issue.values.join(', ')}`;
  if (issue.code === 'too_big') {
    if (issue.origin === 'array') return `must have at most ${issue.maximum} items`;
    if (issue.origin === 'string') return `must be at most ${issue.maximum} characters`;
    return `must be ${issue.inclusive ? 'at most' : 'below'} ${issue.maximum}`;
  }
  if (issue.code !== 'too_small') return undefined;
  if (issue.origin === 'array' || issue.origin === 'string') {
    return issue.minimum === 1 ? 'must not be empty' : undefined;
  }
  return `must be ${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}`;
}

/** What to write in place of a value of the wrong type. It never quotes the value. */
export function wrongType(expected: string, input: unknown): string | undefined {
  const isText = typeof input === 'string';
  switch (expected) {
    case 'string':
      if (input === null) return 'is empty; give it a value, or remove it';
      if (typeof input === 'object' && !JSON.isRawJSON(input)) {
        return `must be a string, not a ${Array.isArray(input) ? 'list' : 'map'}`;
      }
      return `must be a string, and YAML reads this as a ${typeof input === 'boolean' ? 'boolean' : 'number'}; put it in quotes`;
    case 'int':
      return 'must be a whole number';
    case 'number':
      return `must be a number${isText && /^-?[\d.]+$/.test(input) ? '; remove the quotes' : ''}`;
    case 'boolean':
      return `must be true or false${isText ? ', without quotes' : ''}`;
    case 'array':
      return 'must be a list, such as [a, b]';
    case 'object':
    case 'record':
      return `must be a map of fields${Array.isArray(input) ? ', not a list' : ', such as {name: value}'}`;
    default:
      return undefined;
  }
}

export function childField(parent: string, key: PropertyKey): string {
  if (typeof key === 'number') return `${parent}[${key}]`;
  return parent === '' ? String(key) : `${parent}.${String(key)}`;
}

export function describeProblems(problems: FieldProblem[]): string {
  return problems.map(({ field, message }) => `${field}: ${message}`).join('; ');
}
