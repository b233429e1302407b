// Single tasks, and the ways in which one can end.
import { fails, FULLY_ADDRESSED, succeeds, type Case } from '../case.ts';
import { task } from '../client.ts';

const LARGE = 'x'.repeat(200_000);

export const CALLS: Case[] = [
  {
    name: 'arguments and a result',
    play: ({ send, id }) => send(task('echo', id('a'), [1, 'é', null], { kwargs: { x: [0.5] } })),
    endings: { a: succeeds([[1, 'é', null], { x: [0.5] }]) },
  },
  {
    name: "arguments that do not fit in a child's pipe",
    play: ({ send, id }) => send(task('echo', id('a'), [LARGE]), task('echo', id('b'), [LARGE])),
    endings: { a: succeeds([[LARGE], {}]), b: succeeds([[LARGE], {}]) },
  },
  {
    name: "Celery's own Task and Request classes",
    play: ({ send, id }) => send(task('echo_stock', id('a'))),
    endings: { a: succeeds() },
  },
  {
    name: 'an exchange, a priority, headers and AMQP properties',
    play: ({ send, id }) =>
      send(
        task('echo', id('a'), [], FULLY_ADDRESSED),
        task('echo_late', id('late'), [], FULLY_ADDRESSED),
      ),
    endings: { a: succeeds(), late: succeeds() },
  },
  {
    name: 'time limits that are not reached, and a shadow name',
    play: ({ send, id }) =>
      send(task('echo', id('a'), [], { time_limit: 600, soft_time_limit: 500, shadow: 'alias' })),
    endings: { a: succeeds() },
  },
  {
    name: 'a result that is not stored',
    play: ({ send, id }) => send(task('echo_unstored', id('a'))),
    endings: { a: { runs: 1, state: 'PENDING', call: 'task_postrun' } },
  },
  {
    name: 'states on the way',
    play: ({ send, id }) => send(task('report_progress', id('a'))),
    endings: { a: succeeds(['STARTED', 'HALFWAY']) },
  },
  {
    name: 'one id that is sent twice',
    async play({ send, id, waitForCall }) {
      await send(task('add', id('a'), [1]));
      await waitForCall('a', 'task_postrun');
      await send(task('echo', id('a'), [2]));
    },
    endings: { a: { runs: 2, state: 'SUCCESS' } },
  },
  {
    name: 'an exception',
    play: ({ send, id }) => send(task('fail', id('a')), task('fail_late', id('late'))),
    endings: { a: fails('ValueError'), late: fails('ValueError') },
  },
  {
    name: 'Ignore',
    play: ({ send, id }) => send(task('ignore', id('a'))),
    endings: { a: { runs: 1, state: 'PENDING', call: 'Request.on_failure' } },
  },
  {
    name: 'Reject',
    play: ({ send, id }) => send(task('reject_once', id('a'), [false])),
    // Its state depends on the release of Celery.
    endings: { a: { runs: 1, call: 'Request.on_failure' } },
  },
  {
    name: 'Reject with requeue',
    play: ({ send, id }) => send(task('reject_once', id('a'), [true], FULLY_ADDRESSED)),
    endings: { a: succeeds(null, 2) },
  },
  {
    name: 'a retry',
    play: ({ send, id }) => send(task('retry_once', id('a'), [0], FULLY_ADDRESSED)),
    endings: { a: succeeds(1, 2) },
  },
  {
    name: 'a retry with late ack',
    play: ({ send, id }) => send(task('retry_once_late', id('a'), [0])),
    endings: { a: succeeds(1, 2) },
  },
  {
    name: 'autoretry',
    play: ({ send, id }) => send(task('flaky', id('a'), [2])),
    endings: { a: succeeds(2, 3) },
  },
  {
    name: 'autoretry that runs out',
    play: ({ send, id }) => send(task('flaky', id('a'), [9])),
    endings: { a: fails('OSError', 3) },
  },
];
