// Describes a JSON message as plain data. TypeScript's types, the checks in read.ts and the probe's
// TypedDicts all derive from such a description. It is not zod, which would cost each sidecar 8 MiB.

export const MAX_TEXT = 255;

export type Description =
  | { kind: 'text'; maxBytes: number; pattern?: RegExp }
  | { kind: 'count' | 'total' | 'amount' | 'flag' }
  | { kind: 'version'; version: number }
  | { kind: 'oneOf'; choices: readonly string[] }
  | ({ kind: 'list'; item: Description; most: number } & ListOptions<string>)
  | { kind: 'object'; fields: Record<string, Description> }
  | { kind: 'optional' | 'evolving'; inner: Description };

interface ListOptions<Key> {
  /** Fewer items are an error. */
  least?: number;
  /** Cutting can make two names equal, and Prometheus refuses a scrape that has a series twice. */
  distinctBy?: Key;
}

/** `type` exists only for the compiler. */
export type Schema<T> = Description & { type?: { of: T } };
export type Infer<S> = S extends { type?: { of: infer T } } ? T : never;

type Optional = { kind: 'optional' };
type Flat<T> = { [Key in keyof T]: T[Key] };
type ObjectOf<Fields> = Flat<
  { [Key in keyof Fields as Fields[Key] extends Optional ? never : Key]: Infer<Fields[Key]> } & {
    [Key in keyof Fields as Fields[Key] extends Optional ? Key : never]?: Infer<Fields[Key]>;
  }
>;

/** A whole number of things that exist at one time. */
export const count: Schema<number> = { kind: 'count' };
/** A whole number that may be huge: a time, or a sum since the worker began. */
export const total: Schema<number> = { kind: 'total' };
/** It may have a fraction. Like the other two, it is never negative. */
export const amount: Schema<number> = { kind: 'amount' };
export const flag: Schema<boolean> = { kind: 'flag' };

export function text(maxBytes: number = MAX_TEXT, pattern?: RegExp): Schema<string> {
  return { kind: 'text', maxBytes, pattern };
}

export function version<const T extends number>(number: T): Schema<T> {
  return { kind: 'version', version: number };
}

export function oneOf<T extends string>(choices: readonly T[]): Schema<T> {
  return { kind: 'oneOf', choices };
}

export function list<T>(
  item: Schema<T>,
  most: number,
  options?: ListOptions<keyof T & string>,
): Schema<T[]> {
  return { kind: 'list', item, most, ...options };
}

export function object<Fields extends Record<string, Description>>(
  fields: Fields,
): Schema<ObjectOf<Fields>> {
  return { kind: 'object', fields };
}

export function optional<T>(inner: Schema<T>): Schema<T> & Optional {
  return { kind: 'optional', inner };
}

/** A later sidecar may send it in another form. The operator then goes without it. */
export function evolving<T>(inner: Schema<T>): Schema<T> {
  return { kind: 'evolving', inner };
}

/** Fields of an object: one total for each name. */
export function totals<Name extends string>(names: readonly Name[]): Record<Name, Schema<number>> {
  return Object.fromEntries(names.map((name) => [name, total])) as Record<Name, Schema<number>>;
}
