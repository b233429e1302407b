// Tasks that are stopped from outside: by a time limit, or by the death of their process.
import {
  ERRBACK,
  fails,
  FULLY_ADDRESSED,
  onPrefork,
  succeeds,
  type Case,
  type Ending,
} from '../case.ts';
import { task } from '../client.ts';

const LOST = { ...fails('WorkerLostError'), call: 'errback' };

function timeLimit(name: string, hang: string, options: Record<string, unknown>, a: Ending): Case {
  return {
    name,
    appliesTo: onPrefork,
    play: ({ send, id }) => send(task(hang, id('a'), [], options)),
    endings: { a: { ...a, call: 'Request.on_timeout' } },
  };
}

function lostChild(name: string, dying: string, a: Ending): Case {
  return {
    name,
    appliesTo: onPrefork,
    async play({ send, id, waitForCall, open }) {
      await send(task(dying, id('a'), [], { ...FULLY_ADDRESSED, link_error: [ERRBACK] }));
      await waitForCall('a', 'Request.on_accepted');
      await open('a');
    },
    endings: { a },
    // Celery looks for lost children's tasks every five seconds.
    overlaps: true,
  };
}

export const INTERRUPTIONS: Case[] = [
  timeLimit('a soft time limit', 'hang', { soft_time_limit: 1 }, fails('SoftTimeLimitExceeded')),
  timeLimit(
    'a soft time limit that the task catches',
    'hang',
    { soft_time_limit: 1, kwargs: { catches: true } },
    succeeds('interrupted'),
  ),
  {
    ...timeLimit('a hard time limit', 'hang', { time_limit: 1 }, fails('TimeLimitExceeded')),
    appliesTo: (setting) => onPrefork(setting) || setting.pool === 'gevent',
  },
  timeLimit(
    'a hard time limit with late ack',
    'hang_late',
    { time_limit: 1 },
    fails('TimeLimitExceeded'),
  ),
  lostChild('a lost child with early ack', 'die_once', LOST),
  lostChild('a lost child with late ack', 'die_once_late', LOST),
  lostChild(
    'a lost child with reject_on_worker_lost',
    'die_once_requeued',
    succeeds('survived', 2),
  ),
  lostChild('a lost child whose Request frees a lock', 'die_once_locked', succeeds('survived', 2)),
];
