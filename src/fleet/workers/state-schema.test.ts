import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseWorkerState } from './state-schema.ts';

const totals = { received: 1, receivedWithEta: 0, finished: 1, finishedMs: 5, handedBack: 0 };
const queue = {
  name: 'a',
  running: 1,
  runningMs: 5,
  reserved: 0,
  rateLimited: 0,
  due: [{ at: 9, count: 1 }],
  totals,
};
// Pods outlive an upgrade, so every later release must go on reading this.
const VERSION_1 = {
  version: 1,
  now: 7,
  instance: 'i',
  phase: 'Draining',
  worker: { celeryVersion: '5.7.0', pool: 'prefork', slots: 2, queues: ['a'] },
  queues: [queue],
  drain: { startedAt: 1, running: 1, handedBack: 0, requeued: 0, abandoned: 0 },
  problems: [{ code: 'UntestedCelery' }],
  scheduledRuns: [{ taskId: 't', state: 'Running', at: 3 }],
};

test('reads version 1 whole, and passes over what a later sidecar adds', () => {
  const later = { ...VERSION_1, more: 1, problems: [...VERSION_1.problems, { code: 'New' }] };
  expect(parseWorkerState(JSON.stringify(later))).toEqual(VERSION_1);
});

test('goes without a row of tasks or a capacity that has another form', () => {
  const later = {
    ...VERSION_1,
    worker: { ...VERSION_1.worker, capacity: 3 },
    tasks: [{ name: 1 }],
  };
  expect(parseWorkerState(JSON.stringify(later))).toStrictEqual({ ...VERSION_1, tasks: [] });
});

test('says where a state is wrong', () => {
  const wrong = { ...VERSION_1, queues: [queue, { ...queue, due: [{ at: 'x' }] }] };
  expect(() => parseWorkerState(JSON.stringify(wrong))).toThrow('at "queues.1.due.0.at"');
});

test.for<[string, object]>([
  ['another version', { version: 2 }],
  ['a negative count', { queues: [{ ...queue, running: -1 }] }],
  ['too many queues', { queues: Array.from({ length: 129 }, () => queue) }],
  ['a count with a fraction', { queues: [{ ...queue, running: 0.5 }] }],
  ['a count past a billion', { queues: [{ ...queue, running: 1e9 + 1 }] }],
  ['a missing list', { problems: undefined }],
  ['an unknown phase', { phase: 'New' }],
  ['a flag that is text', { running: [{ name: 'a', id: 'b', queue: 'c', unsecured: 'yes' }] }],
  [
    'digests that are not base64url',
    { worker: { ...VERSION_1.worker, setup: { paused: [], taskDigests: '<>' } } },
  ],
  ['too long a text', { instance: 'x'.repeat(256) }],
])('refuses %s', ([, change]) => {
  expect(() => parseWorkerState(JSON.stringify({ ...VERSION_1, ...change }))).toThrow('not valid');
});

test('a damaged state is read or refused, and the error never quotes it', async () => {
  const text = JSON.stringify(VERSION_1);
  const at = fc.nat(text.length);
  const filler = fc.oneof(
    fc.json(),
    fc.constantFrom('"planted"', 'planted', '"planted":1,', '1e999', '"__proto__"'),
  );
  await fc.assert(
    fc.property(at, fc.nat(12), filler, (from, length, inserted) => {
      try {
        const { queues } = parseWorkerState(
          text.slice(0, from) + inserted + text.slice(from + length),
        );
        return queues.every(
          ({ running, runningMs }) => Number.isSafeInteger(running) && runningMs < Infinity,
        );
      } catch (error) {
        return (
          (error as Error).message.startsWith('the sidecar') && !String(error).includes('planted')
        );
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
});
