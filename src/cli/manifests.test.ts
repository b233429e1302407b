import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseManifests } from './manifests.ts';
import { formatManifests } from './print-manifests.ts';

const objects = (text: string) => parseManifests(text, 'f.yaml').map(({ object }) => object);

test.for<[string, string, unknown[]]>([
  ['documents, empty ones too', '---\na: 1\n---\n# none\n---\na: 2\n', [{ a: 1 }, { a: 2 }]],
  ['a List', 'kind: List\nitems: [{a: 1}]', [{ a: 1 }]],
  ['JSON with tabs', '{\n\t"a": [1.5, null]\n}', [{ a: [1.5, null] }]],
  ["kubectl's booleans", 'a: [yes, off, "no"]', [{ a: [true, false, 'no'] }]],
  [
    'dates and times as text',
    'a: [2027-01-01T00:00:00Z, 12:30]',
    [{ a: ['2027-01-01T00:00:00Z', '12:30'] }],
  ],
  ['a key twice with one value', 'a: 1\na: 1', [{ a: 1 }]],
  ['merge keys', 'a: &x {b: 1}\nc: {<<: *x}', [{ a: { b: 1 }, c: { b: 1 } }]],
])('reads %s', ([, text, expected]) => {
  expect(objects(text)).toEqual(expected);
});

test.for([
  ...'. .. E5 e-3 -. +. -e1 _ _1 ._5 0x 0x_ 0b 1.2.3 1e 77e9999 -.nan 10Gi'
    .split(' ')
    .map((text) => [text, text]),
  ['0o17', 15],
  ['0644', 420],
  ['089', 89],
  ['0X1f', 31],
  ['-0b11', -3],
  ['1_000', 1000],
  ['1e3', 1000],
  ['+.5', 0.5],
  ['2.', 2],
  ['!!str 12', '12'],
  ['!!int "12"', 12],
  ['!!binary aGk=', 'hi'],
])('reads %s as kubectl does', ([text, value]) => {
  expect(objects(`a: ${text}`)).toEqual([{ a: value }]);
  expect(objects(`%YAML 1.2\n---\na: ${text}`)).toEqual([{ a: value }]);
});

test('no value that looks like a number is lost on its way through', async () => {
  const word = fc.stringMatching(/^[0-9eExob._+][-0-9eExob._+]{0,6}$/);
  const survives = (text: string) => {
    const read = objects(`a: ${text}`);
    expect(JSON.stringify(objects(formatManifests(read, 'yaml')))).toBe(JSON.stringify(read));
    expect(JSON.stringify(read)).not.toContain('null');
  };
  await fc.assert(fc.property(word, survives), { seed: 1, numRuns: 500 });
});

const workload = (fields: string) => `kind: Deployment\nspec:\n  ${fields}\n`;

test.for([
  '{{- range .Values.pools }}\nkind: A\n{{- end }}',
  '{{ include "common.deployment" . }}',
  'a:\n  {{- toYaml .Values.a | nindent 2 }}\n  b: 1',
  '{% if a %}\nkind: A\n{% endif %}',
  workload('replicas: {{ count }}'),
  workload('name: {{ .Release.Name }}-a'),
  workload('image: "{{ image }}"'),
  workload('args: ["-Q", "{{ $.Values.queue }}"]'),
  workload('value: redis://{{ include "a.host" . }}'),
])('asks to render %j', (text) => {
  expect(() => objects(text)).toThrow(/^f\.yaml: line \d: .*Render it first/);
});

test.for([
  workload('note: "{{ with secret \\"a\\" }}{{ .Data.b }}{{ end }}"'),
  workload('a: 1 # from {{ .Values.a }}'),
  'kind: HelmRelease\nspec: {values: {a: "{{ .Release.Name }}"}}',
  'kind: ConfigMap\ndata:\n  alert: |\n    a\n    {{ .Values.B }}\n',
  'kind: CelerySchedule\nspec: {task: {kwargs: {name: "{{ user }}"}}}',
  `# Source: a/templates/a.yaml\n${workload('a: "{{ .Values.a }}"')}`,
])("leaves another program's braces alone in %j", (text) => {
  expect(objects(text)).toHaveLength(1);
});

test('keeps 64-bit integers, and the line of each document', () => {
  const [first, second] = parseManifests('a: 9223372036854775807\n---\nb: 1', 'f.yaml');
  expect(JSON.stringify(first!.object)).toBe('{"a":9223372036854775807}');
  expect(second!.line).toBe(3);
});

const laughs = Array.from(
  { length: 12 },
  (_, i) => `k${i + 1}: &k${i + 1} [${Array(9).fill(`*k${i}`).join()}]`,
);

test.for<[string, string, RegExp]>([
  ['bad syntax', 'a: 1\n\tb: 2', /^f\.yaml: line \d/],
  ['a key twice', 'a: 1\na: 2', /^f\.yaml: line 2: .*unique/],
  ['a number that JSON lacks', 'a: 1\nb: .inf', /line 2: JSON has no .inf/],
  ['a Markdown fence', '```yaml\na: 1\n```', /line 1: this is a Markdown fence/],
  ['a no-break space', 'a: 1\nb:\u00A02\nc: 3', /line 2: .*no-break space/],
  ['plain text', 'hello', /expected an object/],
  ['deep nesting', '['.repeat(1_000_000), /nested more than 100/],
  ['a value inside itself', 'a: &x [*x]', /nested more than 100/],
  ['an alias bomb', `k0: &k0 x\n${laughs.join('\n')}`, /alias count/],
])('refuses %s', ([, text, message]) => {
  expect(() => objects(text)).toThrow(message);
});
