import type { GetMessage } from 'amqplib';
import { expect, test } from 'vitest';
import { systemClock } from '../../time/clock.ts';
import { HeadSample } from './head-sample.ts';

const ETA = 3_600_000;
const message = {
  content: Buffer.alloc(0),
  properties: { headers: { eta: new Date(ETA).toISOString() } },
} as unknown as GetMessage;

type Reading = [time: number, messageCount: number, consumerCount: number];

/** After a sample of ETA tasks at time 0. */
test.each<[string, Reading[], { samples: number; deferred: number }]>([
  ['our own hold on the messages', [[10, 0, 1]], { samples: 1, deferred: 10 }],
  ['a worker that has just come', [[9000, 10, 1]], { samples: 1, deferred: 10 }],
  [
    'a worker that leaves them',
    [
      [9000, 10, 1],
      [15_000, 10, 1],
    ],
    { samples: 1, deferred: 0 },
  ],
  ['a worker that took them all', [[9000, 0, 1]], { samples: 2, deferred: 10 }],
  ['their time', [[ETA, 10, 0]], { samples: 1, deferred: 0 }],
])('a full queue without consumers, after %s', async (_, readings, expected) => {
  let time = 0;
  let samples = 0;
  const sample = new HeadSample({ ...systemClock, now: () => time, monotonic: () => time });
  const last = readings.at(-1)![0];
  for (const [at, messageCount, consumerCount] of [[0, 10, 0], ...readings, [last, 10, 0]]) {
    time = at!;
    if (!sample.observe({ messageCount: messageCount!, consumerCount: consumerCount! })) continue;
    await sample.take({ get: () => Promise.resolve(message) }, 'q');
    samples++;
  }
  expect({ samples, deferred: sample.deferredAmong(10) }).toEqual(expected);
});

/** After a sample of three messages from ten at time 0. */
test.each<[string, [time: number, seen: number, counted: number][]]>([
  ['none is back yet', [[10, 7, 10]]],
  ['some are back', [[10, 9, 10]]],
  ['more tasks have come', [[10, 25, 25]]],
  ['a worker took the rest', [[10, 0, 3]]],
  [
    'they came back, and a worker took them',
    [
      [10, 10, 10],
      [20, 7, 7],
    ],
  ],
  ['they have had their time to return', [[2000, 7, 7]]],
])('the count of a sampled queue when %s', async (_, readings) => {
  let time = 0;
  const sample = new HeadSample({ ...systemClock, now: () => time, monotonic: () => time });
  sample.observe({ messageCount: 10, consumerCount: 0 });
  await sample.take({ get: () => Promise.resolve(message) }, 'q');
  for (const [at, messageCount, counted] of readings) {
    time = at;
    sample.observe({ messageCount, consumerCount: 0 });
    expect(sample.addReturning(messageCount)).toBe(counted);
  }
});
