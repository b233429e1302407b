// What an unquoted value means to kubectl, whose reader is go-yaml 2. It is near YAML 1.1, but
// dates, 12:30, a lone dot and E12 stay text.
import type { ScalarTag, Tags } from 'yaml';

const TAG = 'tag:yaml.org,2002:';
const KEPT = new Set(['map', 'seq', 'str', 'null', 'bool', 'merge'].map((name) => TAG + name));

const INTEGER = /^([-+]?)(0x[\da-f]+|0b[01]+|0o[0-7]+|\d+)$/i;
const FLOAT = /^[-+]?(?:\.\d+|\d+(?:\.\d*)?)(?:e[-+]?\d+)?$/i;
const NOT_FINITE = /^(?:[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN))$/;

export function asKubectlReads(tags: Tags): Tags {
  const kept = tags.filter((tag) => typeof tag === 'string' || KEPT.has(tag.tag));
  const binary: ScalarTag = {
    tag: `${TAG}binary`,
    resolve: (text) => Buffer.from(text, 'base64').toString(),
  };
  return [...kept, numberTag('int'), numberTag('float'), binary];
}

function numberTag(name: string): ScalarTag {
  return {
    tag: TAG + name,
    default: true,
    test: /^[-+.\d]/,
    resolve(text, onError) {
      if (NOT_FINITE.test(text)) onError(`JSON has no ${text}; put it in quotes if it is text`);
      return readNumber(text) ?? text;
    },
  };
}

function readNumber(text: string): bigint | number | undefined {
  // After a leading dot, Go takes an underscore only between digits.
  if (text.startsWith('.') && /(?<!\d)_|_(?!\d)/.test(text)) return undefined;
  const plain = text.replaceAll('_', '');
  const [, sign, digits] = INTEGER.exec(plain) ?? [];
  if (digits !== undefined) {
    const size = BigInt(/^0[0-7]+$/.test(digits) ? `0o${digits}` : digits);
    const limit = sign === '' ? 2n ** 64n : 2n ** 63n + (sign === '-' ? 1n : 0n);
    if (size < limit) return sign === '-' ? -size : size;
    // kubectl would round it. Its digits are kept, so that a check can say so.
    if (/^\d+$/.test(digits)) return BigInt(plain);
  }
  // What overflows is text, such as the commit 12e4567.
  return FLOAT.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : undefined;
}
