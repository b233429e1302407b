import { expect, test } from 'vitest';
import { breaks } from './schema.ts';

const inList = (field: object) => ({ items: { properties: { a: field } } });

test.each([
  [{ properties: { b: {} } }, {}, 'x[].a.b is gone'],
  [{ default: '30s' }, { default: '1m' }, 'default was "30s", and is "1m"'],
  [{}, { default: 1 }, 'default was nothing, and is 1'],
  [{ type: 'string' }, { type: 'integer' }, 'type was'],
  [{ enum: ['A', 'B'] }, { enum: ['A'] }, 'enum was'],
  [{}, { enum: ['A'] }, 'enum was'],
  [{}, { required: ['b'] }, 'required was'],
  [{ maxLength: 9 }, { maxLength: 8 }, 'maxLength was'],
  [{}, { minimum: 1 }, 'minimum was'],
  [{}, { pattern: '^a' }, 'pattern was'],
  [{ pattern: '^a' }, { pattern: '^ab|^c' }, 'pattern was'],
  [{ nullable: true }, {}, 'nullable was'],
  [{}, { additionalProperties: false }, 'additionalProperties was'],
])('from %j to %j is a break', (before, after, words) => {
  expect(breaks(inList(before), inList(after), 'x')).toEqual([expect.stringContaining(words)]);
});

test.each([
  [{}, { properties: { b: { default: 1 } } }],
  [{ enum: ['A'] }, { enum: ['A', 'B'] }],
  [{ required: ['b'], pattern: '^a', maximum: 1, minimum: 1 }, { maximum: 2 }],
  [{ pattern: '^a' }, { pattern: '^a|^b' }],
  [{ description: 'Old.' }, { description: 'New.' }],
])('from %j to %j is none', (before, after) => {
  expect(breaks(inList(before), inList(after), 'x')).toEqual([]);
});
