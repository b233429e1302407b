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
