// Tasks that lead to other tasks.
import { ERRBACK, fails, succeeds, type Case, type Hands } from '../case.ts';
import { chain, chord, group, task, type Signature } from '../client.ts';

/** The member that ends last sends the body and is its parent, so a gate decides which that is. */
async function sendChord(hands: Hands, last: string, body: Signature): Promise<void> {
  const { send, id, waitForCall, open } = hands;
  const gated = task(last, id('last'), [2], { kwargs: { gate: id('gate') } });
  await send(chord([task('add', id('first'), [1]), gated], body));
  await waitForCall('first', 'task_postrun');
  await open('gate');
}

export const CANVAS: Case[] = [
  {
    name: 'a task that calls another',
    play: ({ send, id }) => send(task('call_another', id('parent'), [id('child')])),
    endings: { parent: succeeds(), child: succeeds() },
  },
  {
    name: 'a callback',
    play: ({ send, id }) => send(task('add', id('a'), [1], { link: [task('add', id('b'), [2])] })),
    endings: { a: succeeds(1), b: succeeds(3) },
  },
  {
    name: 'errbacks',
    play({ send, id }) {
      const sent = { ...task('echo', id('errback')), immutable: true };
      return send(task('fail', id('a'), [], { link_error: [ERRBACK, sent] }));
    },
    endings: { a: { ...fails('ValueError'), call: 'errback' }, errback: succeeds() },
  },
  {
    name: 'a chain',
    play: ({ send, id }) =>
      send(chain(task('add', id('a'), [1]), task('add', id('b'), [2]), task('add', id('c'), [3]))),
    endings: { a: succeeds(1), b: succeeds(3), c: succeeds(6) },
    order: ['a', 'b', 'c'],
  },
  {
    name: 'a chain that breaks',
    play: ({ send, id }) =>
      send(chain(task('add', id('a'), [1]), task('fail', id('b')), task('add', id('c')))),
    endings: { a: succeeds(1), b: fails('ValueError'), c: { runs: 0 } },
  },
  {
    name: 'a group',
    play: ({ send, id }) => send(group(task('add', id('a'), [1]), task('add', id('b'), [2]))),
    endings: { a: succeeds(1), b: succeeds(2) },
  },
  {
    name: 'a chord',
    play: (hands) => sendChord(hands, 'add', task('echo', hands.id('body'))),
    endings: { first: succeeds(1), last: succeeds(2), body: succeeds([[[1, 2]], {}]) },
  },
  {
    name: 'a chord whose member fails',
    play: (hands) =>
      sendChord(hands, 'fail', task('echo', hands.id('body'), [], { link_error: [ERRBACK] })),
    endings: {
      first: succeeds(1),
      last: fails('ValueError'),
      body: { ...fails('ChordError', 0), call: 'errback' },
    },
  },
  {
    name: 'replace, within a chain',
    play({ send, id }) {
      const replaced = task('replace_with', id('a'), [task('add', id('a'), [1, 2])]);
      return send(chain(replaced, task('add', id('b'), [4])));
    },
    endings: { a: succeeds(3, 2), b: succeeds(7) },
  },
];
