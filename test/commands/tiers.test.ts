import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../../rig/paths.ts';
import { TIERS } from './tiers.ts';

test('the nightly workflow runs every check of the long tier', () => {
  const { jobs } = parse(readFileSync(join(ROOT, '.github/workflows/nightly.yaml'), 'utf8'));
  expect(jobs.long.strategy.matrix.check).toEqual(Object.keys(TIERS.long!.checks));
});

// Vitest takes them as filters, and says nothing of one that matches no file.
test('each test file that a tier names exists', () => {
  const words = Object.values(TIERS).flatMap(({ checks }) => Object.values(checks).flat());
  const paths = words.filter((word) => word.startsWith('test/'));
  expect(paths.length).toBeGreaterThan(0);
  expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});
