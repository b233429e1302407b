// The operator's side of what it shares with the probe. test/probe reads the same file.
import { expect, test } from 'vitest';
import { lagOf } from '../../src/brokers/kafka/note.ts';
import { pgmqName } from '../../src/brokers/pgmq/tables.ts';
import formats from '../probe/fixtures/stored-formats.json' with { type: 'json' };

test.for(formats.kafkaNotes)('the note "$note"', ({ read, finished, offset, note }) => {
  const end = read.at(-1)! + 1 + 4;
  const unfinished = read.length - finished.length;
  expect(lagOf({ start: 0, end }, { offset, text: note })).toEqual({
    untouched: 4,
    unfinished,
    isOwned: true,
  });
});

test.for(formats.pgmqNames)('the table of $queue', ({ queue, name }) => {
  expect(pgmqName('', queue)).toBe(name);
});
