// Checks a message against its schema, and copies the fields that the schema names. A pod runs
// users' code, so nothing that it sends is passed on or quoted unchecked.
import { MAX_TEXT, type Description, type Schema } from './schema.ts';

const MAX_COUNT = 1_000_000_000;

/**
 * What to do with a value beyond its limit. The sidecar cuts it, since a long task name must not
 * silence a worker. The operator refuses it, since no sound sidecar sends one.
 */
export type Excess = 'cut' | 'refuse';

/** Neither its message nor its path quotes the input. */
export class InvalidMessage extends Error {
  readonly path: (string | number)[] = [];
}

/** It may be a later release's. The nearest list item or optional field is left out for it. */
class UnknownValue extends InvalidMessage {}

export function read<T>(schema: Schema<T>, value: unknown, excess: Excess): T {
  return readValue(schema, value, excess) as T;
}

export function readJson<T>(schema: Schema<T>, line: string, excess: Excess): T {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch {
    throw new InvalidMessage('not JSON');
  }
  return read(schema, json, excess);
}

function readValue(schema: Description, value: unknown, excess: Excess): unknown {
  switch (schema.kind) {
    case 'text':
      if (typeof value !== 'string') throw new InvalidMessage('expected text');
      if (excess === 'cut') return cutText(value, schema.maxBytes);
      ensure(value.length <= Math.max(schema.maxBytes, MAX_TEXT), 'shorter text');
      ensure(schema.pattern?.test(value) ?? true, 'other characters');
      // Two names that differ only in broken UTF-16 would be one series twice in a scrape.
      return value.toWellFormed();
    case 'count':
    case 'total':
    case 'amount':
      if (typeof value !== 'number') throw new InvalidMessage('expected a number');
      ensure(value >= 0 && value <= Number.MAX_SAFE_INTEGER, 'a number from zero up');
      if (excess === 'cut') return schema.kind === 'amount' ? value : Math.floor(value);
      if (schema.kind === 'count') ensure(value % 1 === 0 && value <= MAX_COUNT, 'a count');
      return value;
    case 'flag':
      ensure(excess === 'cut' || typeof value === 'boolean', 'true or false');
      return value === true;
    case 'version':
      ensure(value === schema.version, `version ${schema.version}`);
      return value;
    case 'oneOf':
      if (schema.choices.includes(value as string)) return value;
      throw new UnknownValue('expected a known name');
    case 'list':
      return readList(schema, excess === 'cut' && value === undefined ? [] : value, excess);
    case 'object':
      return readObject(schema.fields, value, excess);
    case 'optional':
      return value === undefined ? undefined : readIfKnown(schema.inner, value, excess);
    case 'evolving':
      try {
        return readValue(schema.inner, value, excess);
      } catch (error) {
        const isLater = excess === 'refuse' && error instanceof InvalidMessage;
        throw isLater ? new UnknownValue(error.message) : error;
      }
  }
}

function readIfKnown(schema: Description, value: unknown, excess: Excess): unknown {
  try {
    return readValue(schema, value, excess);
  } catch (error) {
    if (error instanceof UnknownValue) return undefined;
    throw error;
  }
}

function readList(
  { item, most, least = 0, distinctBy }: Description & { kind: 'list' },
  value: unknown,
  excess: Excess,
): unknown[] {
  if (!Array.isArray(value)) throw new InvalidMessage('expected a list');
  ensure(value.length >= least, 'a longer list');
  ensure(excess === 'cut' || value.length <= most, 'a shorter list');
  const items = value
    .slice(0, most)
    .map((entry, index) => at(index, () => readIfKnown(item, entry, excess)))
    .filter((entry) => entry !== undefined) as Record<string, unknown>[];
  if (excess === 'refuse' || distinctBy === undefined) return items;
  return [...new Map(items.map((entry) => [entry[distinctBy], entry])).values()];
}

function readObject(fields: Record<string, Description>, value: unknown, excess: Excess): object {
  ensure(typeof value === 'object' && value !== null && !Array.isArray(value), 'an object');
  const copy: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(fields)) {
    const found = at(name, () => readValue(field, (value as typeof copy)[name], excess));
    // An optional flag that is off would only make the line longer.
    const isOff = found === false && field.kind === 'optional' && excess === 'cut';
    if (found !== undefined && !isOff) copy[name] = found;
  }
  return copy;
}

function at(step: string | number, work: () => unknown): unknown {
  try {
    return work();
  } catch (error) {
    if (error instanceof InvalidMessage) error.path.unshift(step);
    throw error;
  }
}

function ensure(holds: boolean, expected: string): void {
  if (!holds) throw new InvalidMessage(`expected ${expected}`);
}

/** Cuts by bytes, and replaces control characters, which JSON writes six times as long. */
function cutText(value: string, maxBytes: number): string {
  const printable = value.slice(0, maxBytes).replaceAll(/[^\P{Cc}\n\t]/gu, '\uFFFD');
  const bytes = Buffer.from(printable);
  let end = Math.min(bytes.length, maxBytes);
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  return bytes.toString('utf8', 0, end);
}
