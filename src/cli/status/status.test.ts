import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { queueKind } from '../../api/queue.ts';
import { scheduleKind } from '../../api/schedule.ts';
import { readResource } from '../../fleet/cache/resource.ts';
import { leaderWarnings } from './gather.ts';
import { render } from './render.ts';
import type { Report } from './report.ts';
import { summarise } from './summarise.ts';
import { fit, printableJson } from './terminal.ts';

const now = Date.parse('2027-01-01T12:00:00Z');
const NOTHING = { brokers: [], queues: [], pools: [], schedules: [] };

function reportWith(name: string, message = 'See its logs'): Report {
  const tasks = [{ name, id: 'id-1', queue: 'orders', ageMs: 3_725_900 }];
  const createdAt = '2027-01-01T09:59:57Z';
  const at = { namespace: 'shop', name: 'web' };
  const sizes = { desiredReplicas: 2, readyReplicas: 1, drainingReplicas: 0, maxReplicas: 9 };
  return {
    ...NOTHING,
    pools: [{ ...at, ...sizes, ready: true, queues: ['orders'], reason: '3 waiting, 2 running' }],
    pods: [
      { name: 'web-a', createdAt, state: 'Consuming', slots: 2, running: 2, tasks },
      { name: 'web-b', createdAt, state: 'CrashLoopBackOff' },
    ],
    warnings: [{ ...at, kind: 'CeleryWorkerPool', reason: 'CrashLoopBackOff', message }],
    notes: [],
  };
}

test("a pool's screen has what is wrong first", () => {
  expect(render(reportWith('shop.größe'), { now, namespace: 'shop' })).toEqual([
    '! CeleryWorkerPool web (CrashLoopBackOff): See its logs',
    '',
    'POOL   READY   PODS   MAX   DRAINING   QUEUES   WHY',
    'web    yes     1/2    9     0          orders   3 waiting, 2 running',
    '',
    'POD     STATE              TASKS   AGE',
    'web-a   Consuming          2/2     2h',
    'web-b   CrashLoopBackOff   ?       2h',
    '',
    'POD     RUNNING FOR   QUEUE    ID     TASK',
    'web-a   1h2m          orders   id-1   shop.größe',
    'web-a                                 (1 newer)',
  ]);
});

test('slots that can grow show what limits them', () => {
  const report = reportWith('task');
  report.pools[0]!.slots = { inUse: 2, open: 6, capacity: 7, limitedBy: 'memory' };
  report.pods![0]!.capacity = { slots: 7, limitedBy: 'memory' };
  expect(render(report, { now, namespace: 'shop' }).slice(5, 11)).toEqual([
    'POOL   SLOTS IN USE   CAPACITY   LIMITED BY',
    'web    2/6            7          memory',
    '',
    'POD     STATE              TASKS   AGE   CAPACITY   LIMITED BY',
    'web-a   Consuming          2/2     2h    7          memory',
    'web-b   CrashLoopBackOff   ?       2h    -          -',
  ]);
});

test('no control character reaches the terminal, and JSON keeps the text whole', async () => {
  const unit = fc.constantFrom(
    'a',
    '\u001B',
    '\n',
    '\r',
    '\u007F',
    '\u009B',
    '\u202E',
    '\u{E0041}',
  );
  await fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      const report = reportWith(text, text);
      expect(render(report, { now }).join('')).toMatch(/^[ -~]*$/);
      expect(printableJson(report)).toMatch(/^[ -~]*$/);
      expect(JSON.parse(printableJson(report, 2))).toEqual(report);
    }),
    { seed: 8 },
  );
});

test('a redrawn screen is cut to the terminal, counting lines that wrap', () => {
  const lines = ['one', 'x'.repeat(25), '', 'four', 'five'];
  expect(fit(lines, { columns: 10, rows: 7 })).toEqual([...lines.slice(0, 3), '(2 more lines)']);
  expect(fit(lines, { columns: 80, rows: 24 })).toEqual(lines);
});

test('it warns of conditions, and of what no condition says', () => {
  const creationTimestamp = '2027-01-01T00:00:00Z';
  const at = { namespace: 'shop', name: 'a', uid: '1', resourceVersion: '1', creationTimestamp };
  const ready = { type: 'Ready', status: 'True', reason: 'Fine', message: '' };
  const conditions = [{ ...ready, lastTransitionTime: creationTimestamp, observedGeneration: 1 }];
  const noPool = {
    ...conditions[0],
    type: 'Warning',
    reason: 'NoPool',
    message: 'No pool takes it',
  };
  const refused = { ...noPool, reason: 'Refused' };
  const saidTwice = [{ ...refused, type: 'Ready', status: 'False' }, refused];
  const metadata = { ...at, generation: 1 };
  const schedule = (nextRunTime: string) =>
    readResource(scheduleKind, {
      metadata,
      spec: { every: '1h', task: { name: 'report' } },
      status: { conditions, nextRunTime },
    });
  const queues = [
    { metadata, spec: {}, status: { conditions, ready: 5, pools: ['web'] } },
    { metadata, spec: {}, status: { conditions: [...conditions, noPool] } },
    { metadata: { ...at, generation: 2 }, spec: {}, status: { conditions } },
    { metadata, spec: { targetWait: 'soon' } },
    { metadata, spec: {}, status: { conditions: saidTwice } },
  ].map((raw) => readResource(queueKind, raw));
  const schedules = ['2027-01-01T11:59:50Z', '2027-01-01T11:00:00Z'].map(schedule);
  const { warnings } = summarise({ ...NOTHING, queues, schedules }, now);
  expect(warnings.map(({ reason }) => reason)).toEqual([
    'NoPool',
    'NotObserved',
    'InvalidSpec',
    'Refused',
    'Overdue',
  ]);
});

test.for([
  ['a', '2027-01-01T11:59:30Z', 0],
  ['a', '2027-01-01T11:55:00Z', 1],
  ['', '2027-01-01T11:59:59Z', 1],
] as const)(
  'a Lease held by "%s" at %s gives %i warnings',
  ([holderIdentity, renewTime, count]) => {
    const lease = { spec: { holderIdentity, renewTime, leaseDurationSeconds: 15 } };
    expect(leaderWarnings([lease], now)).toHaveLength(count);
  },
);
