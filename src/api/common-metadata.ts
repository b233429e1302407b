import { z } from 'zod';
import { GROUP, MANAGED_BY_LABEL, OBJECT_NAME_PATTERN } from './names.ts';
import { withCheck } from './rules.ts';

export const MOST_ENTRIES = 64;
/** Kubernetes allows an object 256 KiB of annotations, and ours need room too. */
const MOST_ANNOTATION_BYTES = 128 * 1024;
const NAME = /^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$/;
const NAME_RULE = 'at most 63 letters, digits, -, _ and ., with a letter or digit at each end';

const texts = z.record(z.string(), z.string()).meta({ maxProperties: MOST_ENTRIES });

function problemWithKeys(map: Record<string, string>): string | undefined {
  const keys = Object.keys(map);
  if (keys.length > MOST_ENTRIES) return `must have at most ${MOST_ENTRIES} entries`;
  for (const key of keys) {
    const quoted = JSON.stringify(key.slice(0, 100));
    if (!isKey(key))
      return `the key ${quoted} must be an optional DNS name and /, then ${NAME_RULE}`;
    if (key.startsWith(`${GROUP}/`) || key === MANAGED_BY_LABEL) {
      return `the key ${quoted} is the operator's own; remove it`;
    }
  }
  return undefined;
}

function isKey(key: string): boolean {
  const slash = key.indexOf('/');
  const hasValidPrefix =
    slash < 0 || (slash <= 253 && OBJECT_NAME_PATTERN.test(key.slice(0, slash)));
  return hasValidPrefix && NAME.test(key.slice(slash + 1));
}

const labels = withCheck(texts, (map) => {
  const wrong = Object.keys(map).find((key) => map[key] !== '' && !NAME.test(map[key] ?? ''));
  return problemWithKeys(map) ?? (wrong && `the value of "${wrong}" must be ${NAME_RULE}`);
});

const annotations = withCheck(texts, (map) =>
  Buffer.byteLength(JSON.stringify(map)) > MOST_ANNOTATION_BYTES
    ? `must be at most ${MOST_ANNOTATION_BYTES / 1024} KiB`
    : problemWithKeys(map),
);

export const commonMetadata = z.object({
  labels: labels.optional().describe('Such as those that an admission policy demands.'),
  annotations: annotations.optional().describe('Such as reloader.stakater.com/auto.'),
});

export type CommonMetadata = z.output<typeof commonMetadata>;
