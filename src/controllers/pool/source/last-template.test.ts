import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { recordOf, templateIn } from './last-template.ts';

const from = { kind: 'Deployment', name: 'theirs' } as const;
const template = { metadata: { labels: { a: 'b' } }, spec: { containers: [{ name: 'worker' }] } };
const packed = (text: string) => gzipSync(text).toString('base64');

test('the stored format is read, and is what is written', () => {
  const stored = packed(JSON.stringify({ from, template }));
  expect(templateIn(stored, from)).toEqual(template);
  expect(templateIn(recordOf(from, template)!, from)).toEqual(template);
});

test.for([
  ['of another name', recordOf({ ...from, name: 'other' }, template)!],
  ['of another kind', recordOf({ ...from, kind: 'StatefulSet' }, template)!],
  ['that is cut short', recordOf(from, template)!.slice(0, 40)],
  ['with no containers', packed(JSON.stringify({ from, template: { spec: {} } }))],
  ['that unpacks to too much', packed(JSON.stringify({ from, template }) + ' '.repeat(9e6))],
])('a record %s is not used', ([, record]) => {
  expect(templateIn(record!, from)).toBeUndefined();
});

test('a template that would not fit in an annotation is not recorded', () => {
  expect(recordOf(from, { ...template, a: randomBytes(100_000).toString('hex') })).toBeUndefined();
});
