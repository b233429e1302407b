import { expect, test } from 'vitest';
import { recentEvents } from './recent-events.ts';

const now = Date.parse('2027-01-01T12:00:00Z');
const resources: any = {
  brokers: [],
  queues: [],
  schedules: [],
  pools: [{ metadata: { uid: 'a' } }],
};
const event = ([reason, minutesAgo]: [string, number]): any => ({
  involvedObject: { uid: 'a', kind: 'CeleryWorkerPool', name: 'shop' },
  reason,
  message: reason,
  lastTimestamp: new Date(now - minutesAgo * 60_000).toISOString(),
});

test.for<[string, [string, number][], string[]]>([
  [
    'a state that has passed',
    [
      ['TasksSetAside', 6],
      ['CrashLoopBackOff', 13],
    ],
    [],
  ],
  [
    'one thing twice',
    [
      ['TasksLost', 2],
      ['TasksLost', 1],
    ],
    ['TasksLost 11:59'],
  ],
  ['long ago', [['WorkerLost', 16]], []],
  [
    'two things',
    [
      ['WorkerLost', 3],
      ['TasksLost', 2],
    ],
    ['TasksLost 11:58', 'WorkerLost 11:57'],
  ],
])('Events about %s', ([, events, shown]) => {
  const found = recentEvents(events.map(event), resources, now);
  expect(found.map(({ reason, time }) => `${reason} ${time!.slice(11, 16)}`)).toEqual(shown);
});
