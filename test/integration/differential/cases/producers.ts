// Messages that Celery's defaults would not send, and routes to more than one consumer.
import { fails, succeeds, type Case, type Hands } from '../case.ts';
import { task } from '../client.ts';

/** Protocol 2 with only the headers that Celery requires, and any more that are given. */
export function publishByHand({ publish, id }: Hands, name: string, headers = {}): Promise<void> {
  return publish([[], {}, {}], { headers: { task: name, id: id('a'), ...headers } });
}

/** Celery drops some messages without a trace. The task behind one shows that it was taken. */
const sendNext = ({ send, id }: Hands) => send(task('echo', id('next')));

export const PRODUCERS: Case[] = [
  {
    name: 'protocol 1',
    play: ({ publish, id }) => publish({ task: 'add', id: id('a'), args: [1, 2], kwargs: {} }, {}),
    endings: { a: succeeds(3) },
  },
  {
    name: 'protocol 1 with a retry',
    play: ({ publish, id }) => publish({ task: 'retry_once', id: id('a'), args: [0] }, {}),
    endings: { a: succeeds(1, 2) },
  },
  {
    name: 'only the required headers',
    play: (hands) => publishByHand(hands, 'echo'),
    endings: { a: succeeds([[], {}]) },
  },
  {
    name: 'compression',
    play: ({ send, id }) => send(task('add', id('a'), [1, 2], { compression: 'gzip' })),
    endings: { a: succeeds(3) },
  },
  {
    name: 'pickle',
    play: ({ send, id }) => send(task('add', id('a'), [1, 2], { serializer: 'pickle' })),
    endings: { a: succeeds(3) },
  },
  {
    name: 'a serializer that the app does not accept',
    play: ({ publish, id }) =>
      publish('[[], {}, {}]', {
        content_type: 'application/x-yaml',
        content_encoding: 'utf-8',
        correlation_id: id('a'),
        headers: { task: 'echo', id: id('a') },
      }),
    endings: { a: { runs: 0, call: 'task_rejected' } },
  },
  {
    name: 'a body that cannot be decoded',
    async play(hands) {
      const headers = { task: 'echo', id: hands.id('a') };
      await hands.publish('[[', {
        content_type: 'application/json',
        content_encoding: 'utf-8',
        headers,
      });
      await sendNext(hands);
    },
    endings: { a: { runs: 0 }, next: succeeds() },
  },
  {
    name: 'a message that is no task',
    play: ({ publish, id }) => publish({ celsius: 21 }, { correlation_id: id('a') }),
    endings: { a: { runs: 0, call: 'task_rejected' } },
  },
  {
    name: 'a task of an unknown name',
    async play(hands) {
      await hands.send(task('of_next_release', hands.id('unknown')));
      await sendNext(hands);
    },
    endings: { unknown: { ...fails('NotRegistered', 0), call: 'task_unknown' }, next: succeeds() },
  },
  {
    name: 'a message for a ConsumerStep',
    play: ({ publish, id }) =>
      publish(
        { celsius: 21 },
        { exchange: 'readings', routing_key: 'readings', correlation_id: id('a') },
      ),
    endings: { a: { runs: 0, call: 'Readings.on_message' } },
  },
  {
    name: 'one publish to two queues',
    play: ({ send, id }) =>
      send(task('add', id('a'), [1], { exchange: 'orders', routing_key: 'order.paid' })),
    endings: { a: succeeds(1, 2) },
    hasCopies: true,
  },
  {
    name: 'a Broadcast',
    play: ({ send, id }) => send(task('add', id('a'), [1], { queue: 'everyone' })),
    endings: { a: succeeds(1) },
  },
];
