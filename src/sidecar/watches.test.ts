import { Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  STATE_HEARTBEAT_MS,
  type ProbeReport,
  type WorkerState,
} from '../protocol/worker-state.ts';
import { newView, probeReport, queueState, taskRow } from './testing.ts';
import { LINE_SPACING_MS, MAX_WATCHES, Watches } from './watches.ts';

function setUp({ withTasks = false, slow = false } = {}) {
  const { view, clock } = newView();
  const watches = new Watches(view, clock);
  const lines: WorkerState[] = [];
  const unread: (() => void)[] = [];
  const stream = new Writable({
    highWaterMark: slow ? 1 : 1e6,
    write(chunk, _encoding, done) {
      lines.push(JSON.parse(String(chunk)));
      if (slow) unread.push(done);
      else done();
    },
  });
  watches.add(stream, withTasks);
  const report = (running: number, more: Partial<ProbeReport> = {}) => {
    view.apply(probeReport({ queues: [queueState({ running })], ...more }));
    watches.noteChange();
  };
  const running = () => lines.slice(1).map((line) => line.queues[0]?.running);
  return { clock, watches, stream, lines, unread, report, running };
}

test('a change goes out at once, and those right after it as one line', () => {
  const { clock, report, running } = setUp();
  for (const count of [1, 2, 3]) report(count);
  expect(running()).toEqual([1]);
  clock.advance(LINE_SPACING_MS);
  expect(running()).toEqual([1, 3]);
  clock.advance(2 * STATE_HEARTBEAT_MS);
  expect(running()).toEqual([1, 3, 3, 3]);
});

test('the last state goes out on closing, however recent the line before', async () => {
  const { watches, stream, report, running } = setUp();
  report(1);
  report(0);
  await watches.close();
  expect(running()).toEqual([1, 0]);
  expect(stream.writableFinished).toBe(true);
});

test('nothing piles up for a slow reader, which gets the latest state next', async () => {
  const { clock, unread, report, running } = setUp({ slow: true });
  for (const count of [1, 2, 3]) {
    report(count);
    clock.advance(LINE_SPACING_MS);
  }
  unread.shift()!();
  await nextTurn();
  expect(running()).toEqual([3]);
});

test('each task row is carried once, and again when it has changed', () => {
  const { clock, lines, report } = setUp({ withTasks: true });
  const tasks = Array.from({ length: 100 }, (_, index) => taskRow({ name: `task ${index}` }));
  const changed = taskRow({ name: 'task 7', received: 4 });
  report(0, { tasks });
  report(0, { tasks: [changed] });
  clock.advance(LINE_SPACING_MS);
  expect(lines.map((line) => line.tasks?.length)).toEqual([0, 64, 36, 1]);
  expect(lines.flatMap((line) => line.tasks)).toEqual([...tasks, changed]);
});

test('the oldest watch makes room for a new one', () => {
  const { watches, stream } = setUp();
  const add = () =>
    watches.add(new Writable({ write: (_chunk, _encoding, done) => done() }), false);
  for (let count = 1; count < MAX_WATCHES; count++) add();
  expect(stream.destroyed).toBe(false);
  add();
  expect(stream.destroyed).toBe(true);
});
