// The limits of docs/security.md. The caps are on the heap and on CPU time, which unlike elapsed
// time does not grow on a busy machine.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { cli, startOperator } from '../../support/operator.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const API = 'celery-operator.dev/v1alpha1';
const env = { NODE_OPTIONS: '--max-old-space-size=512' };
const CAPS = { env, cpuSeconds: 20 };
const MIB = 2 ** 20;

const head = (kind: string, name = 'big') =>
  `apiVersion: ${API}\nkind: ${kind}\nmetadata: {name: ${name}}\nspec:\n`;
const pool = (fields: string, name?: string) =>
  `${head('CeleryWorkerPool', name)}  template: {spec: {containers: [{name: w, image: w}]}}\n  ${fields}\n`;
const schedule = (task: string, timing = 'every: 1m') =>
  `${head('CelerySchedule')}  ${timing}\n  task: {name: a, ${task}}\n`;
const many = (count: number, item: (index: number) => string, separator = ',') =>
  Array.from({ length: count }, (_, index) => item(index)).join(separator);
const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
const queues = (count: number) => pool(`queues: [${many(count, (i) => `q${i}`)}]`);
const WINDOW = '{name: a, start: "0 8 * * *", end: "0 9 * * *", minReplicas: 1}';

describe.concurrent('validate', () => {
  test.for<[string, () => string, RegExp]>([
    ['101 queues', () => queues(101), /spec\.queues: must have at most 100 items/],
    ['100,000 queues', () => queues(100_000), /spec\.queues: must have at most 100 items/],
    [
      '10,000 windows',
      () => pool(`scaling: {windows: [${many(10_000, () => WINDOW)}]}`),
      /spec\.scaling\.windows: must have at most 32 items/,
    ],
    [
      '100,000 settings',
      () => pool(`worker:\n    settings:\n${many(100_000, (i) => `      k${i}: 1`, '\n')}`),
      /spec\.worker\.settings: must be at most 32 KiB/,
    ],
    [
      '50,000 unknown fields',
      () => pool(many(50_000, (i) => `k${i}: 1`, '\n  ')),
      /spec\.k0: unknown field[^]*49900 more problems/,
    ],
    [
      'a name of 1 MiB',
      () => pool('replicas: 1', `${'a.'.repeat(MIB / 2)}_`),
      /metadata\.name: must be at most 253 characters/,
    ],
    [
      'a URL of 1 MiB',
      () => `${head('CeleryBroker')}  url: redis://${'a'.repeat(MIB)}`,
      /spec\.url: must be at most 4096 characters/,
    ],
    [
      'a cron expression of 1 MiB',
      () => schedule('', `cron: "${'1,'.repeat(MIB / 2)}1 * * * *"`),
      /spec\.cron: must be at most 512 characters\n$/,
    ],
    [
      'arguments just over 1 MiB',
      () => schedule(`args: [${'é'.repeat(MIB / 2)}]`),
      /spec\.task\.args: must be at most 1 MiB/,
    ],
    [
      'arguments nested in their text',
      () => schedule(`argsJson: '${nested(400_000)}'`),
      /spec\.task\.argsJson: is nested more than 100 deep/,
    ],
    ['a value of 15 MiB', () => `a: "${'x'.repeat(15 * MIB)}"`, /line 1: .*longer than 2 MiB/],
    ['a number of 1 MiB', () => `a: ${'9'.repeat(MIB)}`, /line 1: .*over 4096 digits/],
    ['a file over 16 MiB', () => `#${'x'.repeat(16 * MIB)}`, /larger than 16 MiB/],
    ['nothing but nesting', () => '['.repeat(15 * MIB), /line 1: nested more than 100 deep/],
    ['one list of 15 MiB', () => `a: [${'1,'.repeat(7 * MIB)}]`, /document is too large/],
    ['nothing but lines', () => '\n'.repeat(15 * MIB), /more than 1000000 lines/],
    ['nothing but documents', () => '---\n'.repeat(900_000), /more than 50000 documents/],
    [
      'aliases of a long text',
      () => schedule(`args: [&a ${'x'.repeat(MIB)}, ${'*a,'.repeat(900)}]`),
      /aliases expand/,
    ],
    [
      'aliases of a long list',
      () => schedule(`args: [&a [${'1,'.repeat(100_000)}], ${'*a,'.repeat(900)}]`),
      /aliases expand/,
    ],
  ])('refuses %s within its caps, and briefly', async ([, input, message]) => {
    const { code, stderr } = await cli(['validate', '-f', '-'], { ...CAPS, input: input() });
    expect(stderr.length).toBeLessThan(50_000);
    expect(stderr).toMatch(message);
    expect(code).toBe(1);
  });

  test('takes what is just within the limits', async () => {
    const input = [
      queues(100),
      schedule(`args: [${'x'.repeat(MIB - 4)}]`),
      schedule(`argsJson: '${nested(100)}'`).replace('{name: ', '{name: other-'),
    ].join('---\n');
    expect(await cli(['validate', '-f', '-'], { ...CAPS, input })).toMatchObject({
      code: 0,
      stdout: '3 objects are valid\n',
    });
  });
});

describe.concurrent('import django', () => {
  const row = (model: string, fields: object) => ({
    model: `django_celery_beat.${model}`,
    pk: 1,
    fields,
  });

  test('leaves out the entries that are nested too deeply, and takes the rest', async () => {
    const entry = (name: string, fields: object) =>
      row('periodictask', { name, task: 'a', interval: 1, total_run_count: 1, ...fields });
    const input = JSON.stringify([
      row('intervalschedule', { every: 1, period: 'days' }),
      entry('args', { args: nested(100_000) }),
      entry('headers', { headers: `{"a":${nested(100_000)}}` }),
      entry('good', { args: nested(50) }),
    ]);
    const { code, stderr } = await cli(['import', 'django', '-f', '-'], { ...CAPS, input });
    expect(stderr).toContain('left out: "args": its args are nested more than 100 deep');
    expect(stderr).toContain('left out: "headers": its headers are nested more than 100 deep');
    expect(stderr).toContain('Imported 1 of 3 entries');
    expect(code).toBe(0);
  });

  test('refuses a dump that is nothing but nesting', async () => {
    const input = nested(7 * MIB);
    const { code, stderr } = await cli(['import', 'django', '-f', '-'], { ...CAPS, input });
    expect(stderr).toContain('standard input: it is nested more than 100 deep');
    expect(code).toBe(1);
  });
});

describe.concurrent('the operator', () => {
  // The API server allows 10,000 levels. A long integer makes the operator parse with more care.
  const DEEP = `{"long":9007199254740993,"deep":${nested(9000)}}`;
  const TEMPLATE = '{"spec":{"containers":[{"name":"w","image":"shop:1"}]}}';
  const BAD = [
    [
      'CeleryBroker',
      `{"url":"redis://127.0.0.1:1","transportOptions":${DEEP}}`,
      'transportOptions',
    ],
    ['CeleryQueue', `{"declare":{"arguments":${DEEP}}}`, 'declare.arguments'],
    [
      'CeleryWorkerPool',
      `{"template":${TEMPLATE},"worker":{"settings":${DEEP}}}`,
      'worker.settings',
    ],
    ['CelerySchedule', `{"every":"1s","task":{"name":"a","kwargs":${DEEP}}}`, 'task.kwargs'],
  ] as const;

  test('is not held up by resources that are nested too deeply, new or found at its start', async (context) => {
    const scene = await sceneWithRedis(context, { env });
    const { namespace, client } = scene;
    const create = async (name: string) => {
      for (const [kind, spec] of BAD) {
        const input = `{"apiVersion":"${API}","kind":"${kind}","metadata":{"name":"${name}"},"spec":${spec}}`;
        await namespace.kubectl(['create', '-f', '-'], { input });
      }
    };
    const expectRefused = async (name: string) => {
      for (const [kind, , field] of BAD) {
        const { message } = await namespace.waitForCondition(kind, name, { reason: 'InvalidSpec' });
        expect(message).toMatch(new RegExp(`^spec\\.${field}.*: is nested more than 100 deep`));
      }
    };
    await create('new');
    await expectRefused('new');

    await scene.operator.stop();
    await create('found');
    // It shares a page of the list with the bad ones, and its integer must stay exact.
    const task = '{"name":"a","queue":"exact","args":[9007199254740993]}';
    await namespace.kubectl(['create', '-f', '-'], {
      input: `{"apiVersion":"${API}","kind":"CelerySchedule","metadata":{"name":"good"},"spec":{"every":"1s","task":${task}}}`,
    });
    await namespace.apply(poolManifest({ replicas: 2 }));
    await using restarted = await startOperator({ namespace, env });
    await expectRefused('found');
    await scene.waitForReplicas(2);
    const { body } = JSON.parse(await waitFor('its task', () => client.lindex('exact', 0)));
    expect(atob(body)).toContain('[[9007199254740993],');
    expect(restarted.output()).not.toContain('Lost the watch');
  });
});
