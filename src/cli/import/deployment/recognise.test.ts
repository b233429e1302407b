import { expect, test } from 'vitest';
import { convert, object, scaledObject, shell, WORKER, workload } from './testing.ts';

const SITE = workload('site', { command: ['uvicorn', 'shop:app'] });
const names = (...args: Parameters<typeof convert>) =>
  convert(...args).pools.map(({ metadata }) => metadata.name);

test.for<[object, boolean]>([
  [{ command: ['/venv/bin/celery', '--app=shop', 'worker'] }, true],
  [{ command: ['python', '-m', 'celery', '-q', '-A', 'beat', 'worker'] }, true],
  [{ args: ['bash', '-c', 'exec \\\nairflow celery worker'] }, true],
  [{ args: ['-A', 'shop', 'worker'] }, true],
  [shell('celery -A shop inspect ping; celery -A shop worker'), true],
  [{ command: ['celery', '--app', 'worker', 'beat'] }, false],
  [{ command: ['celery', '--workdir', 'worker', 'events'] }, false],
  [{ command: ['celery', 'inspect', 'ping', '-d', 'worker'] }, false],
  [shell('echo waiting for celery worker; serve'), false],
  [shell('# celery worker\nserve'), false],
  [{ command: ['/run-worker'] }, false],
])('among others, %j is a worker: %s', ([container, isWorker]) => {
  expect(names([workload('jobs', container), SITE])).toEqual(isWorker ? ['jobs'] : []);
});

test.for<[string, object, boolean]>([
  ['jobs', { args: ['/start'] }, true],
  ['jobs', {}, true],
  ['heartbeat', { args: ['/start'] }, true],
  ['api-worker', { ports: [{ containerPort: 9808 }] }, true],
  ['web', { command: ['/bin/run-worker'] }, true],
  ['jobs', { command: ['/worker-with-beat'] }, true],
  ['jobs', { command: ['/start-celerybeat'] }, false],
  ['worker', { command: ['/entry.sh', 'flower'] }, false],
  ['worker-beat', {}, false],
  ['worker', { command: ['rq', 'worker'] }, false],
  ['jobs', shell('migrate && exec gunicorn --worker-class gevent shop'), false],
  ['shop', { ports: [{ containerPort: 8080 }] }, false],
])('alone, %s with %j is taken for a worker: %s', ([name, container, isWorker]) => {
  expect(names([workload(name, container)])).toEqual(isWorker ? [name] : []);
});

test.for([
  ['rabbitmq', ['jobs']],
  ['aws-sqs-queue', ['jobs']],
  ['memory', []],
  ['prometheus', []],
  ['cron', []],
] as const)('a %s trigger makes pools of %j', ([type, pools]) => {
  const input = [workload('jobs', { args: ['/start'] }), scaledObject('jobs', [{ type }]), SITE];
  expect(names(input)).toEqual(pools);
});

test('a worker that a script starts is taken by name, and the output says how', () => {
  const others = [{ name: 'celery-worker', image: 'shop:1' }];
  const input = [workload('jobs', { name: 'proxy' }, { others }), workload('mail'), SITE];
  expect(convert(input).notes).toMatch(/"jobs": it may be a worker.*--workload jobs/);

  const { pools, notes } = convert(input, { workload: ['Deployment/jobs'] });
  expect(pools).toMatchObject([{ spec: { worker: { container: 'celery-worker' } } }]);
  expect(notes).not.toContain('site');
  expect(convert(input, { workload: ['jobs'], container: 'x' }).notes).toContain(
    'its containers are proxy, celery-worker',
  );
  expect(() => convert(input, { workload: ['job'] })).toThrow('the input has jobs, mail, site');
});

test('beat is not taken, even by name', () => {
  expect(names([workload('a', { args: ['celery', 'beat'] })], { workload: ['a'] })).toEqual([]);
});

test.for<[string, object]>([
  ['in one script', workload('a', shell('celery worker -Q x & exec celery worker -Q y'))],
  ['in a loop', workload('a', shell('for q in x y; do celery worker -Q $q & done; wait'))],
  ['by multi', workload('a', shell('celery multi start 2 -Q:1 x -Q:2 y; sleep inf'))],
  ['in two containers', workload('a', undefined, { others: [{ name: 'b', command: WORKER }] })],
])('several workers %s are left out, unless named', ([, several]) => {
  expect(convert([several]).notes).toMatch(/^left out: "a": .*more than one worker/);
  const { pools, notes } = convert([several], { workload: ['a'] });
  expect(pools.map(({ spec }) => spec.queues)).toEqual([undefined]);
  expect(notes).toContain("tasks on the others' queues wait");
});

test.for<[object, object[], string | undefined]>([
  [shell('celery beat & celery worker'), [], '"main" runs beat'],
  [{ command: WORKER }, [{ name: 'b', command: ['/start-beat'] }], '"b" runs beat'],
  [{ command: WORKER }, [{ name: 'b', command: ['sh', '/slow-worker.sh'] }], '"b" may run'],
  [{ command: WORKER }, [{ name: 'worker-2', image: 'shop:1' }], '"worker-2" may run'],
  [{ command: WORKER }, [{ name: 'worker-logs', image: 'shop:1', args: ['/clean'] }], undefined],
])('%j beside %j gets the note %s', ([container, others, note]) => {
  const { notes } = convert([workload('a', container, { others })]);
  expect(/"[-\w]+" (?:runs beat|may run)/.exec(notes)?.[0]).toBe(note);
});

test("a pool's own Deployment and a worker of another kind each get a line", () => {
  const metadata = { labels: { 'celery-operator.dev/pool': 'a' } };
  const template = { spec: { containers: [{ name: 'main', command: WORKER }] } };
  const { pools, notes } = convert([
    workload('a', undefined, { metadata }),
    object('ScaledJob', 'b', { jobTargetRef: { template } }),
  ]);
  expect(pools).toEqual([]);
  expect(notes).toMatch(/ScaledJob\/b: it runs a worker.*"a": it belongs to a pool/s);
});

test('many workloads that are no workers share one line', () => {
  const { notes } = convert(['a', 'b', 'c', 'd', 'e'].map((name) => workload(name, {})));
  expect(notes).toMatch(/^left out: "a", "b", "c", "d", "e": .*--workload NAME$/);
});
