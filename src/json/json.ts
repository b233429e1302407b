import { createHash } from 'node:crypto';
import { cutBeyond, MOST_NESTING } from './nesting.ts';

// Kubernetes stores 64-bit integers, which a JavaScript number would round. Those beyond 2^53
// are kept as raw JSON, which JSON.stringify writes back digit for digit.

const LONG_NUMBER = /[:,[]\s*-?\d{16}/;

export function parseJson(text: string): unknown {
  // A reviver makes parsing several times slower, and few objects need one.
  if (!LONG_NUMBER.test(text)) return JSON.parse(text);
  // One bottomless object must not fail a whole list. What is left of it is still refused later.
  return JSON.parse(
    cutBeyond(text, 2 * MOST_NESTING),
    (_key, value: unknown, context?: { source?: string }) => {
      const source = context?.source ?? '';
      return /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? JSON.rawJSON(source) : value;
    },
  );
}

/** JSON with sorted keys, so that equal values give equal text. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, child: unknown) =>
    !isObject(child) || JSON.isRawJSON(child)
      ? child
      : Object.fromEntries(Object.entries(child).toSorted(([a], [b]) => (a < b ? -1 : 1))),
  );
}

/** A short fingerprint that equal values share. */
export function hashOf(value: unknown): string {
  return createHash('sha256').update(canonicalJson(value)).digest('hex').slice(0, 16);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Anything but an object has none. */
export function fieldsIn(value: unknown): Record<string, unknown> {
  return isObject(value) ? value : {};
}
