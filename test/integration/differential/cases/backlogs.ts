// Tasks that wait in a queue, where the probe's prefetch is not Celery's.
import { FULLY_ADDRESSED, onPrefork, succeeds, type Case, type Hands } from '../case.ts';
import { task } from '../client.ts';
import type { Setting } from '../side.ts';

/** Enough for the probe to take them for the rule, and to prefetch as the app would. */
const SHORT_BEFORE = 16;
/** More than two slots prefetch, so that some are still in the queue. */
const SHORT_AFTER = 16;
const SHORT_SECONDS = 0.01;
/** Well beyond the second after which the probe may hand back what waits. */
const SLOW_SECONDS = 2.5;

const allSucceed = (labels: string[]) =>
  Object.fromEntries(labels.map((label) => [label, succeeds()]));

/** Many short tasks, a slow one for each slot, and more short ones. */
function pattern(slots: number, { isGated = false } = {}) {
  const labels = Array.from({ length: SHORT_BEFORE + slots + SHORT_AFTER }, (_, i) => String(i));
  const slow = labels.slice(SHORT_BEFORE, SHORT_BEFORE + slots);
  const prepare = ({ send, id }: Hands) => {
    const slowArgs = [SLOW_SECONDS, isGated ? id('gate') : null];
    const argsOf = (label: string) => (slow.includes(label) ? slowArgs : [SHORT_SECONDS]);
    return send(...labels.map((label) => task('work', id(label), argsOf(label), FULLY_ADDRESSED)));
  };
  return { labels, slow, prepare, endings: allSucceed(labels) };
}

export function slowAmongShort(slots: number): Case {
  const { labels, prepare, endings } = pattern(slots);
  return {
    name: 'slow tasks among short ones',
    prepare,
    endings,
    ...(slots === 1 && { order: labels }),
  };
}

export function secondWorkerJoins(slots: number): Case {
  const { labels, slow, prepare, endings } = pattern(slots, { isGated: true });
  return {
    name: 'a second worker joins while slow tasks block the first',
    prepare,
    async play({ waitForCall, addWorker, open }) {
      for (const label of slow) await waitForCall(label, 'run');
      await addWorker();
      // Only the second can have run it. It is then idle for as long as the slow tasks take.
      await waitForCall(labels.at(-1)!, 'task_postrun');
      await open('gate');
    },
    endings,
    // Which worker receives and runs a task is what the probe is there to change.
    onlyRunFields: ['delivery_info', 'redelivered'],
  };
}

const STREAMED = Array.from({ length: 40 }, (_, i) => String(i));

/** The probe widens its prefetch after the first few, and so while others are on their way. */
export const STREAM: Case = {
  name: 'a stream of short tasks',
  play: ({ send, id }) =>
    send(...STREAMED.map((label) => task('echo_late', id(label), [], FULLY_ADDRESSED))),
  endings: allSucceed(STREAMED),
};

/** Redis serves the lowest number first, and RabbitMQ the highest. */
const ranked = ({ broker }: Setting, rank: number) => ({
  queue: 'ranked',
  priority: broker === 'redis' ? 3 * rank : 9 - 3 * rank,
});

export function severalPriorities(setting: Setting): Case {
  const ranks = [2, 0, 3, 1, 1, 3, 0, 2, 3, 0, 2, 1];
  const labels = ranks.map((rank, i) => `rank-${rank}-sent-${String(i).padStart(2, '0')}`);
  return {
    name: 'a backlog of several priorities',
    prepare: ({ send, id }) =>
      send(...labels.map((label, i) => task('echo', id(label), [], ranked(setting, ranks[i]!)))),
    endings: allSucceed(labels),
    order: labels.toSorted(),
  };
}

export function urgentBehindBusySlot(setting: Setting): Case {
  const order = ['busy', 'waiting', 'urgent'];
  return {
    name: 'an urgent task behind a busy slot',
    appliesTo: onPrefork,
    async play({ send, id, waitForCall, open, isProbed }) {
      await send(task('work', id('busy'), [0, id('gate')], ranked(setting, 3)));
      await waitForCall('busy', 'run');
      await send(task('echo', id('waiting'), [], ranked(setting, 3)));
      if (!isProbed) await waitForCall('waiting', 'task_received');
      await send(task('echo', id('urgent'), [], ranked(setting, 0)));
      await open('gate');
    },
    endings: allSucceed(order),
    order,
  };
}
