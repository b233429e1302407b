import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { composeUrl } from '../../../manifests/broker-url.ts';
import { expand } from '../../../manifests/expansion.ts';
import { convert, object, scaledObject, shell, WORKER, workload } from './testing.ts';

const OWN = { configureWorkers: false };
const secretKeyRef = (key: string) => ({ secretKeyRef: { name: 'vault', key } });
const fromSecret = (name: string, key = 'key') => ({ name, valueFrom: secretKeyRef(key) });
const values = (variables: Record<string, string>) =>
  Object.entries(variables).map(([name, value]) => ({ name, value }));
const withUrl = (name: string, url: string) =>
  workload(name, { command: WORKER, env: values({ CELERY_BROKER_URL: url }) });

const STORES = [
  { kind: 'ConfigMap', metadata: { name: 'plain' }, data: { BROKER_URL: 'redis://map/2' } },
  { kind: 'ConfigMap', metadata: { name: 'parts' }, data: { HOST: 'map' } },
  {
    kind: 'Secret',
    metadata: { name: 'vault' },
    data: { CELERY_BROKER_URL: btoa('redis://:planted@localhost'), key: btoa('planted/') },
    stringData: { url: 'amqp://u:planted@mq', web: 'http://u:planted@mq:15672', empty: '' },
  },
];

function brokerOf(container: object, others: object[] = [], options = {}) {
  const worker = workload('a', { command: WORKER, ...container });
  const { brokers, pools, notes } = convert([worker, ...STORES, ...others], options);
  expect(JSON.stringify(brokers) + notes).not.toMatch(/planted|cGxhbnRlZ/);
  expect(pools[0]?.spec.broker).toBe(brokers[0]?.metadata.name ?? 'a');
  return { spec: brokers[0]?.spec, notes };
}

test.for<[string, object, object]>([
  ['a variable', { env: values({ CELERY_BROKER_URL: 'redis://a' }) }, { url: 'redis://a' }],
  ['a common variable', { env: values({ BROKER_URL: 'redis://a' }) }, { url: 'redis://a' }],
  ['-b', { command: ['celery', '-bredis://b', 'worker'] }, { url: 'redis://b' }],
  [
    "Celery's -b, and no other program's",
    shell('serve -b :80 & celery --broker redis://b worker; report -b x'),
    { url: 'redis://b' },
  ],
  [
    '-b with a variable',
    { ...shell('celery -b "redis://:${PW}@b" worker'), env: [fromSecret('PW')] },
    { url: 'redis://:$(PW)@b', env: [fromSecret('PW')] },
  ],
  [
    "the script's own variable, over the container's",
    {
      ...shell('export CELERY_BROKER_URL=redis://script; celery worker'),
      env: values({ CELERY_BROKER_URL: 'redis://a' }),
    },
    { url: 'redis://script', ...OWN },
  ],
  [
    'variables made of variables',
    {
      env: [
        fromSecret('PW'),
        ...values({ HOST: 'a', BASE: 'redis://:$(PW)@$(HOST)', CELERY_BROKER_URL: '$(BASE)/4' }),
      ],
    },
    { url: 'redis://:$(PW)@a/4', env: [fromSecret('PW')] },
  ],
  [
    'a part in a source that the input lacks',
    {
      envFrom: [{ secretRef: { name: 'absent' } }],
      env: values({ CELERY_BROKER_URL: 'redis://:$(PW)@a' }),
    },
    {
      url: 'redis://:$(PW)@a',
      env: [{ name: 'PW', valueFrom: { secretKeyRef: { name: 'absent', key: 'PW' } } }],
    },
  ],
  [
    'a Secret in envFrom',
    { envFrom: [{ secretRef: { name: 'vault' } }] },
    { urlFrom: secretKeyRef('CELERY_BROKER_URL') },
  ],
  [
    'envFrom that a source out of sight may override',
    { envFrom: [{ secretRef: { name: 'vault' } }, { secretRef: { name: 'absent' } }] },
    { urlFrom: secretKeyRef('CELERY_BROKER_URL'), ...OWN },
  ],
  [
    'a ConfigMap with a prefix',
    { envFrom: [{ prefix: 'CELERY_', configMapRef: { name: 'plain' } }] },
    { url: 'redis://map/2', ...OWN },
  ],
  [
    'env, over envFrom',
    { envFrom: [{ configMapRef: { name: 'plain' } }], env: values({ BROKER_URL: 'redis://a' }) },
    { url: 'redis://a' },
  ],
  [
    "an app's variable, and not another system's",
    {
      env: [
        fromSecret('SHOP__CELERY__BROKER_URL', 'url'),
        fromSecret('CELERY_BROKER_URL', 'empty'),
        ...values({ KAFKA_BROKER_URL: 'k:9092', EVENTS_BROKER_URL: 'amqp://other' }),
      ],
    },
    { urlFrom: secretKeyRef('url'), ...OWN },
  ],
  [
    'parts that are named for the broker',
    {
      env: [
        fromSecret('X_BROKER_PASSWORD'),
        ...values({ X_BROKER_SCHEME: 'amqp', X_BROKER_HOST: 'mq', X_BROKER_USER: 'u' }),
        ...values({ X_BROKER_PORT: '', X_BROKER_VHOST: 'shop' }),
      ],
    },
    {
      url: 'amqp://u:$(X_BROKER_PASSWORD)@mq/shop',
      env: [fromSecret('X_BROKER_PASSWORD')],
      ...OWN,
    },
  ],
])('the broker comes from %s', ([, container, spec]) => {
  expect(brokerOf(container).spec).toEqual(spec);
});

test.for<[object, string]>([
  [{ envFrom: [{ secretRef: { name: 'absent' } }] }, 'Secret "absent" may have it'],
  [{ env: values({ CELERY_BROKER_URL: 'redis://$(LATER)', LATER: 'a' }) }, 'depends on LATER'],
  [{ env: values({ CELERY_BROKER_URL: 'redis://${HOST}' }) }, 'not a valid name'],
  [{ env: values({ A_BROKER_URL: 'redis://a', B_BROKER_URL: 'redis://b' }) }, 'could each be'],
  [{ env: values({ REDIS_HOST: 'a', REDIS_DB: '1' }) }, "'redis://$(REDIS_HOST)/$(REDIS_DB)'"],
  [{ env: values({ APP_BROKER_URL_CMD: 'echo planted' }) }, 'by way of APP_BROKER_URL_CMD'],
  [
    { ...shell('celery -b "$(cat /url)" worker'), env: values({ BROKER_URL: 'redis://a' }) },
    "the shell's work",
  ],
  [
    {
      env: [
        { name: 'NODE', valueFrom: { fieldRef: { fieldPath: 'status.hostIP' } } },
        ...values({ CELERY_BROKER_URL: 'redis://$(NODE)' }),
      ],
    },
    'depends on NODE',
  ],
])('no broker is written for %j', ([container, why]) => {
  const { spec, notes } = brokerOf(container);
  expect(spec).toBeUndefined();
  expect(notes).toContain(why);
  expect(notes).toContain('waits for a CeleryBroker "a"');
});

const login = (parameter: string, key: string) =>
  object('TriggerAuthentication', 'login', {
    secretTargetRef: [{ parameter, name: 'vault', key }],
  });
const authenticationRef = { name: 'login' };

test.for<[object, object[], object | undefined]>([
  [
    {
      type: 'redis',
      authenticationRef,
      metadata: { address: 'r:6380', databaseIndex: '2', enableTLS: 'true' },
    },
    [login('password', 'key')],
    { url: 'rediss://:$(KEDA_PASSWORD)@r:6380/2', env: [fromSecret('KEDA_PASSWORD')] },
  ],
  [
    { type: 'redis', metadata: { host: 'r', port: '1', passwordFromEnv: 'PW' } },
    [],
    { url: 'redis://:$(PW)@r:1/0', env: [fromSecret('PW')] },
  ],
  [
    { type: 'redis-sentinel', metadata: { addresses: 'a:1, b:2', sentinelMaster: 'm' } },
    [],
    { url: 'sentinel://a:1/0;sentinel://b:2/0', transportOptions: { master_name: 'm' } },
  ],
  [
    { type: 'rabbitmq', authenticationRef },
    [login('host', 'url')],
    { urlFrom: secretKeyRef('url') },
  ],
  [
    { type: 'rabbitmq', metadata: { host: 'amqp://mq/old', vhostName: 'new' } },
    [],
    { url: 'amqp://mq/new' },
  ],
  [
    { type: 'aws-sqs-queue', metadata: { queueURL: 'https://sqs.eu-west-3.amazonaws.com/1/q' } },
    [],
    { url: 'sqs://', transportOptions: { region: 'eu-west-3' } },
  ],
  [{ type: 'rabbitmq', authenticationRef }, [login('host', 'web')], undefined],
  [{ type: 'redis', authenticationRef, metadata: { address: 'r:1' } }, [], undefined],
  [{ type: 'redis', metadata: { listName: 'celery' } }, [], undefined],
])('the trigger %j gives its broker', ([trigger, others, expected]) => {
  const { spec } = brokerOf({ env: [fromSecret('PW')] }, [scaledObject('a', [trigger]), ...others]);
  expect(spec).toEqual(expected && { ...expected, ...OWN });
});

test("--broker-url takes the worker's variables and other Secrets by reference", () => {
  const { spec, notes } = brokerOf({ envFrom: [{ configMapRef: { name: 'parts' } }] }, [], {
    brokerUrl: 'redis://:$(PW)@$(HOST)/1',
    brokerSecret: [{ variable: 'PW', name: 'vault', key: 'key' }],
  });
  const host = { name: 'HOST', valueFrom: { configMapKeyRef: { name: 'parts', key: 'HOST' } } };
  expect(spec).toEqual({ url: 'redis://:$(PW)@$(HOST)/1', env: [fromSecret('PW'), host], ...OWN });
  expect(notes).toContain('PW goes into the URL as it is');
});

test.for([
  ['redis://localhost', 'on localhost'],
  ['amqp://u:p@127.0.0.1:5672//', 'on localhost'],
  ['redis://[::1]/0', 'on localhost'],
  ['amqp://', 'on localhost'],
  ['sentinel://a', 'master_name'],
  ['sqs://', 'transportOptions.region'],
  ['mongodb://db/tasks', 'cannot read this kind'],
  ['gcpubsub://projects/shop', 'needs a Google identity'],
  ['redis://:planted@a', 'holds credentials'],
] as const)('%s gets a note with "%s"', ([url, note]) => {
  const { notes } = convert([withUrl('a', url)]);
  expect(notes).toContain(note);
  expect(notes).not.toContain('planted');
});

test('separate imports agree on the name of one broker, and never share that of two', () => {
  const nameOf = (url: string) =>
    convert([withUrl(`w${url.length}`, url)]).brokers[0]?.metadata.name;
  const urls = ['redis://a/0', 'redis://a/1', 'redis://b/0', 'amqp://x:1@a', 'amqp://y:1@a'];
  expect(new Set(urls.map(nameOf)).size).toBe(urls.length);
  expect(nameOf('redis://:one@a')).toBe(nameOf('redis://:another@a'));
});

test('workers share a broker only if it is the same', () => {
  const urls = ['redis://:1@a', 'redis://:1@a', 'redis://:2@a', 'redis://:3@a'];
  const input = urls.map((url, index) => withUrl(`w${index}`, url));
  const { brokers, pools } = convert(input, { brokerName: 'default' });
  const byName = new Map(brokers.map(({ metadata, spec }) => [metadata.name, spec.url]));
  expect(pools.map(({ spec }) => byName.get(spec.broker))).toEqual(urls);
  expect([...byName.keys()]).toEqual(['default', expect.any(String), expect.any(String)]);
});

test("a composed URL comes to the same text as the kubelet's", async () => {
  const name = fc.constantFrom('A', 'B', 'C');
  const text = fc
    .array(
      fc.oneof(
        fc.constantFrom('x', '$$', '$', '%24'),
        name.map((n) => `$(${n})`),
      ),
      { maxLength: 4 },
    )
    .map((pieces) => pieces.join('-'));
  const variable = fc.oneof(
    fc.record({ name, value: text }),
    fc.tuple(name, name).map(([variableName, key]) => fromSecret(variableName, key)),
  );
  await fc.assert(
    fc.property(fc.array(variable), text, (more, password) => {
      const env = [
        ...['A', 'B', 'C'].map((each) => fromSecret(each, 'first')),
        ...more,
        { name: 'CELERY_BROKER_URL', value: `redis://:${password}@a` },
      ];
      const seen = new Map<string, string>();
      for (const item of env) {
        const value =
          'value' in item
            ? expand(item.value, (n) => seen.get(n))
            : item.valueFrom.secretKeyRef.key;
        seen.set(item.name, value);
      }
      const { spec } = convert([workload('a', { command: WORKER, env })]).brokers[0]!;
      const stored = new Map(spec.env?.map((v) => [v.name, v.valueFrom!.secretKeyRef!.key]));
      expect(composeUrl(spec, stored)).toEqual({ url: seen.get('CELERY_BROKER_URL') });
    }),
    { seed: 16 },
  );
});
