// JSON for an annotation: gzipped, in base64.
import { gunzipSync, gzipSync } from 'node:zlib';
import { canonicalJson, parseJson } from '../../json/json.ts';

const LONGEST_JSON = 8 * 1024 * 1024;

/** Undefined if it would be too long. */
export function pack(value: unknown, longest: number): string | undefined {
  const text = gzipSync(canonicalJson(value)).toString('base64');
  return text.length <= longest ? text : undefined;
}

/** Undefined unless it is whole. */
export function unpack(text: string): unknown {
  try {
    const json = gunzipSync(Buffer.from(text, 'base64'), { maxOutputLength: LONGEST_JSON });
    return parseJson(json.toString());
  } catch {
    return undefined;
  }
}
