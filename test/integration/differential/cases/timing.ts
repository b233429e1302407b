// Tasks that may not start yet, or no longer.
import { expect } from 'vitest';
import { onPrefork, succeeds, type Case, type Ending } from '../case.ts';
import { task } from '../client.ts';
import { publishByHand } from './producers.ts';

const REVOKED: Ending = { runs: 0, state: 'REVOKED', call: 'task_revoked' };
const LIMITED = ['a', 'b', 'c', 'd', 'e'];
/** What the rate limit of `echo_limited` allows. */
const LIMITED_INTERVAL_MS = 250;

export const TIMING: Case[] = [
  {
    name: 'an ETA that has passed',
    play: (hands) => publishByHand(hands, 'is_due', { eta: '2001-01-01T00:00:00+00:00' }),
    endings: { a: succeeds(true) },
  },
  {
    name: 'an ETA that outlasts the worker',
    play: (hands) => publishByHand(hands, 'is_due', { eta: '2101-01-01T00:00:00+00:00' }),
    endings: { a: { runs: 0, call: 'task_received' } },
  },
  {
    name: 'an expiry that is not reached',
    play: ({ send, id }) => send(task('echo', id('a'), [], { expires: 3600 })),
    endings: { a: succeeds() },
  },
  {
    name: 'an expiry that has passed',
    // Celery's client would also set `expiration`, and RabbitMQ might then drop the message.
    play: (hands) => publishByHand(hands, 'echo', { expires: '2001-01-01T00:00:00+00:00' }),
    endings: { a: REVOKED },
  },
  {
    name: 'a task that is revoked before it is sent',
    async play({ send, control, id }) {
      await control('revoke', { task_id: id('a') });
      await send(task('echo', id('a')));
    },
    endings: { a: REVOKED },
  },
  {
    name: 'a task that is revoked and terminated as it runs',
    appliesTo: onPrefork,
    async play({ send, control, id, waitForCall }) {
      await send(task('hang', id('a')));
      await waitForCall('a', 'run');
      await waitForCall('a', 'Request.on_accepted');
      await control('revoke', { task_id: id('a'), terminate: true, signal: 'KILL' });
    },
    endings: { a: { runs: 1, state: 'REVOKED', call: 'Request.on_failure' } },
    overlaps: true,
  },
  {
    name: 'a task that is revoked before its ETA',
    async play({ send, control, id, waitForCall }) {
      await send(task('echo', id('a'), [], { countdown: 5 }));
      await waitForCall('a', 'task_received');
      await control('revoke', { task_id: id('a') });
    },
    endings: { a: REVOKED },
    overlaps: true,
  },
  {
    name: 'a countdown',
    play: ({ send, id }) => send(task('is_due', id('a'), [], { countdown: 3 })),
    endings: { a: succeeds(true) },
    overlaps: true,
  },
  {
    name: 'a retry with a countdown',
    play: ({ send, id }) => send(task('retry_once', id('a'), [1])),
    endings: { a: succeeds(1, 2) },
    overlaps: true,
  },
  {
    name: 'a rate limit',
    async play({ send, id, waitForCall }) {
      const start = performance.now();
      await send(...LIMITED.map((label) => task('echo_limited', id(label))));
      for (const label of LIMITED) await waitForCall(label, 'run');
      // Only a lower bound, which a slow machine cannot break. Older releases let two through at once.
      expect(performance.now() - start).toBeGreaterThan((LIMITED.length - 2) * LIMITED_INTERVAL_MS);
    },
    endings: Object.fromEntries(LIMITED.map((label) => [label, succeeds()])),
  },
];
