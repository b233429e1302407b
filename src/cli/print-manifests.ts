import { Document, Scalar, visit } from 'yaml';
import { isExactNumber } from '../celery/task-headers.ts';

// YAML readers disagree on what else is text: kubectl reads `no`, `1e3` and `0o17` as values.
const PLAIN_TEXT = /^(?!(?:y|n|yes|no|on|off|true|false|null|e-?\d+)$)[a-z][\w./-]*$/i;
// kubectl's reader refuses these, or takes them for the end of a line.
const UNPRINTABLE = /[\u007F-\u009F\u2028\u2029\uFEFF\uFFFE\uFFFF]/g;

/** YAML documents, or for `json` a List. kubectl reads every value back as it was. */
export function formatManifests(items: object[], format: string): string {
  const text =
    format === 'json'
      ? `${JSON.stringify({ apiVersion: 'v1', kind: 'List', items }, undefined, 2)}\n`
      : items.map(toYaml).join('---\n');
  return text.replaceAll(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function toYaml(item: object): string {
  const exact = (_key: unknown, value: unknown): unknown =>
    isExactNumber(value) ? BigInt(value.rawJSON) : value;
  const document = new Document(item, exact, { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === 'string' && !PLAIN_TEXT.test(node.value)) {
        node.type = Scalar.QUOTE_DOUBLE;
      }
    },
  });
  return document.toString({ lineWidth: 0, doubleQuotedAsJSON: true });
}
