import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { POD_FIELDS_PATH, podFields } from './pod-fields.ts';

test(`${POD_FIELDS_PATH} is as \`npm run generate\` writes it`, () => {
  expect(readFileSync(new URL(`../${POD_FIELDS_PATH}`, import.meta.url), 'utf8')).toBe(podFields());
});
