import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { brokerKind } from '../api/broker.ts';
import { composeUrl, urlVariables } from './broker-url.ts';
import { environmentOf } from './fixtures/kubelet.ts';

const secret = (name: string) => ({
  name,
  valueFrom: { secretKeyRef: { name: 'redis', key: name } },
});
const brokerOf = (url: string, env?: object[]) => brokerKind.spec.parse({ url, env });
const STORED = new Map([
  ['PASSWORD', 'p$(HOST)$$'],
  ['HUGE', 'x'.repeat(20_000)],
]);
const HOST = { name: 'HOST', value: 'cache' };

test.for([
  ['redis://:$(PASSWORD)@$(HOST)', [HOST, secret('PASSWORD')], 'redis://:p$(HOST)$$@cache'],
  ['$(URL)/1', [HOST, { name: 'URL', value: 'redis://$(HOST)' }], 'redis://cache/1'],
  ['redis://:a$$b@$(HOST)', [HOST], 'redis://:a$b@cache'],
  ['redis://$(HOST)', [HOST, secret('UNUSED')], 'redis://cache'],
  // Without env, nothing is expanded.
  ['redis://:a$$b@cache', undefined, 'redis://:a$$b@cache'],
] as const)('composes %s', ([url, env, composed]) => {
  expect(composeUrl(brokerOf(url, env && [...env]), STORED)).toEqual({ url: composed });
});

test.for([
  ['redis://$(HOST)', undefined, 'spec.url', 'uses $(HOST), which spec.env lacks'],
  ['redis://$(PORT)', [HOST], 'spec.url', 'uses $(PORT)'],
  ['$(URL)', [{ name: 'URL', value: '$(HOST)' }, HOST], 'spec.env[0].value', 'before this entry'],
  ['redis://:$(GONE)@a', [secret('GONE')], 'spec.env[0].valueFrom', 'the key is missing'],
  ['redis://:$(HUGE)@a', [secret('HUGE')], 'spec.env[0].valueFrom', 'longer than'],
] as const)('refuses %s', ([url, env, field, message]) => {
  expect(composeUrl(brokerOf(url, env && [...env]), STORED)).toEqual({
    field,
    message: expect.stringContaining(message),
  });
});

test('values that double each other do not fill the memory', () => {
  const env = Array.from({ length: 64 }, (_, index) => ({
    name: `V${index}`,
    value: index === 0 ? 'x' : `$(V${index - 1})$(V${index - 1})`,
  }));
  expect(composeUrl(brokerOf('$(V63)', env), STORED)).toMatchObject({
    field: 'spec.env[15].value',
  });
});

test("the worker gets the operator's URL, and none of the app's variables is replaced", async () => {
  const names = ['A', 'B', 'PASSWORD', 'CELERY_BROKER_URL'];
  const piece = fc.constantFrom('x', '$', '$$', '(', ')', '$(', ...names.map((n) => `$(${n})`));
  const text = fc.array(piece, { minLength: 1, maxLength: 5 }).map((pieces) => pieces.join(''));
  const part = fc.record({ name: fc.constantFrom(...names), value: text, isStored: fc.boolean() });
  const parts = fc.uniqueArray(part, { minLength: 1, selector: ({ name }) => name });
  let composedRuns = 0;
  await fc.assert(
    fc.asyncProperty(text, parts, async (url, all) => {
      const env = all.map(({ name, value, isStored }) =>
        isStored ? secret(name) : { name, value },
      );
      const stored = new Map(all.map(({ name, value }) => [name, value]));
      const broker = brokerOf(url, env);
      const composed = composeUrl(broker, stored);
      if (!('url' in composed)) return;
      composedRuns++;
      const seen = environmentOf(urlVariables(broker), stored);
      expect(seen.get('CELERY_BROKER_URL')).toBe(composed.url);
      expect(names.filter((name) => seen.has(name))).toEqual(['CELERY_BROKER_URL']);
    }),
    { seed: 20_261_224, numRuns: 1000 },
  );
  expect(composedRuns).toBeGreaterThan(300);
});
