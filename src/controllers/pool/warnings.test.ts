import { expect, test } from 'vitest';
import { poolKind, type PoolSpec } from '../../api/pool.ts';
import type { Problem, WorkerState } from '../../protocol/worker-state.ts';
import type { Surroundings } from './unsafe-settings.ts';
import { workerWarnings } from './warnings.ts';

const template = { spec: { containers: [{ name: 'worker' }] } };
const spec = poolKind.spec.parse({ template }) as PoolSpec;

function messagesFor(subject: string, cause?: string): string[] {
  const problems: Problem[] = [{ code: 'HookFailed', subject, cause }];
  const warnings = workerWarnings(spec, [{ problems } as WorkerState], {} as Surroundings);
  return warnings.map(({ message }) => message);
}

test('a missing name is given, with the features that go with the one that needs it', () => {
  expect(messagesFor('transport', 'kombu.transport.redis.Channel._queue_cycle')).toEqual([
    "The probe's feature transport is off because kombu.transport.redis.Channel._queue_cycle is missing, so no task is handed back to the broker, and no hold on a task is renewed. Off with it: pause, adaptivePrefetch, recovery, mingle; see the worker's log",
  ]);
});

test("an exception's class is given", () => {
  expect(messagesFor('health', 'ZeroDivisionError')).toEqual([
    "The probe's feature health is off because it raised ZeroDivisionError, so a stuck worker is not noticed; see the worker's log",
  ]);
  expect(messagesFor('health', 'E'.repeat(120))[0]).toContain('E'.repeat(120));
});

test.for([
  undefined,
  '',
  'a b',
  'a.',
  '.a',
  'a..b',
  '1a',
  'a.1',
  'a\n',
  'redis://u:p@h',
  'E'.repeat(121),
])('the cause %j is left out', (cause) => {
  expect(messagesFor('health', cause)).toEqual([
    "The probe's feature health is off, so a stuck worker is not noticed; see the worker's log",
  ]);
});
