import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { API_VERSION } from '../../api/names.ts';
import { describeProblems } from '../../api/parse.ts';
import { parseManifests } from '../manifests.ts';
import { validateFiles } from './files.ts';
import { reviewObject } from './review.ts';

const object = (kind: string, spec: string, metadata = 'name: a') =>
  `{apiVersion: ${API_VERSION}, kind: ${kind}, metadata: {${metadata}}, spec: {${spec}}}`;
const schedule = (spec: string, metadata?: string) =>
  object('CelerySchedule', `task: {name: t}, ${spec}`, metadata);
const pod = (spec: string) => object('CeleryWorkerPool', `template: {spec: {${spec}}}`);
const container = (fields: string, rest = '') =>
  pod(`containers: [{name: w, image: i, ${fields}}], ${rest}`);

function review(text: string) {
  const { problems, warnings } = reviewObject(parseManifests(text, 'f')[0]!.object);
  return { problems: describeProblems(problems), warnings: describeProblems(warnings) };
}

test.for([
  [schedule('every: 45'), /^spec.every: [^;]*Give a unit, such as 45s$/],
  [schedule('every: "45"'), /^spec.every: [^;]*Give a unit, such as 45s$/],
  [schedule('every: 1h, jitter: 1.5'), /such as 1s500ms/],
  [schedule('every: 1h, suspend: "true"'), /true or false, without quotes/],
  [schedule('every: 1h, starting_deadline: 1m'), /did you mean startingDeadline/],
  [schedule('every: 1h, queue: a'), /did you mean task.queue/],
  [schedule('every: 1h', 'name: a, lables: {}'), /metadata.lables: .*did you mean labels/],
  [pod('containers: [{name: w}]'), /containers\[0].image: is required/],
  [container('agrs: [a]'), /did you mean args/],
  [container('entrypoint: [a]'), /did you mean command/],
  [container('args: a b'), /args: must be a list/],
  [container('args: [-c, 4]'), /args\[1]: must be a string.*quotes/],
  [container('env: {A: b}'), /env: must be a list/],
  [container('env: [{name: A, value: yes}]'), /value: .*as a boolean; put it in quotes/],
  [container('env: [{name: A, valueFrom: {secretKeyRef: {name: s}}}]'), /key: is required/],
  [container('limits: {}'), /it belongs in resources/],
  [container('', 'envFrom: []'), /it belongs in a container/],
  [container('resources: {limits: {memory: 512MB}}'), /memory: must be a quantity/],
  [container('volumeMounts: [{name: v, mountPath: /v}]'), /one of the pod's volumes/],
  [container('', 'initContainers: [{name: w, image: i}]'), /is used twice/],
  [container('', 'restartPolicy: Never'), /must be Always/],
] as const)('refuses %s', ([text, message]) => {
  expect(review(text).problems).toMatch(message);
});

test.for([
  [schedule('crontab: {hour: 6}'), /runs every minute/],
  [schedule('every: 1d, timeZone: Asia/Seoul'), /timeZone: has no effect/],
  [container('fieldOfTheFuture: 1'), /unless it is new/],
  [object('CeleryBroker', 'url: "amqp://u:p@127.0.0.1"'), /operator's own pod/],
  [container('resources: {limits: {cpu: 0.5, memory: 1Gi}}, env: null'), /^$/],
  [container('livenessProbe: {httpGet: {port: web}}', 'volumes: [{name: v, emptyDir: {}}]'), /^$/],
] as const)('passes %s', ([text, warning]) => {
  expect(review(text)).toEqual({ problems: '', warnings: expect.stringMatching(warning) });
});

const root = mkdtempSync(join(tmpdir(), 'validate-'));
afterAll(() => rmSync(root, { recursive: true }));
const hourly = schedule('every: 1h');

test.for<[string, Record<string, string>, number, number]>([
  ['in one file', { 'a.yaml': `${hourly}\n---\n${hourly}` }, 1, 0],
  ['in one folder', { 'a.yaml': hourly, 'b.yaml': hourly }, 1, 0],
  ['in two folders', { 'a.yaml': hourly, 'prod/a.yaml': hourly }, 0, 1],
  [
    'in two namespaces',
    { 'a.yaml': hourly, 'b.yaml': schedule('every: 1h', 'name: a, namespace: b') },
    0,
    0,
  ],
  ['of two kinds', { 'a.yaml': hourly, 'b.yaml': container('') }, 0, 0],
])('two objects of one name %s', async ([name, files, problems, warnings]) => {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name, path)), { recursive: true });
    writeFileSync(join(root, name, path), text);
  }
  const result = await validateFiles([join(root, name), join(root, name, 'a.yaml')]);
  expect([result.problems.length, result.warnings.length]).toEqual([problems, warnings]);
});
