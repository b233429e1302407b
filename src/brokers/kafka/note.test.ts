import { expect, test } from 'vitest';
import { lagOf, type Commit } from './note.ts';

const noted = (offset: number, rest: string) => ({ offset, text: `celery-operator:v1 ${rest}` });

test.for<[string, Commit | undefined, [untouched: number, unfinished: number, isOwned: boolean]]>([
  ['nothing committed', undefined, [10, 0, false]],
  ["a plain worker's commit", { offset: 14, text: '' }, [6, 0, false]],
  ["another program's text", { offset: 14, text: '3,2' }, [6, 0, false]],
  ['a commit that retention has passed', { offset: 2, text: '' }, [10, 0, false]],
  ['a commit beyond the end', noted(99, 'ab 1,0 -'), [10, 0, false]],
  ['a worker that has left', noted(12, '- 2,3,1,0 -'), [2, 3, false]],
  ['held records that retention has deleted', noted(5, 'ab 7,8 -'), [0, 2, true]],
  ['a note that was cut short', noted(12, 'ab 2,3,1 -'), [2, 3, true]],
  ['runs beyond the end', noted(18, 'ab 9,9 -'), [0, 2, true]],
])('records 10 to 19, with %s', ([, commit, [untouched, unfinished, isOwned]]) => {
  expect(lagOf({ start: 10, end: 20 }, commit)).toEqual({ untouched, unfinished, isOwned });
});
