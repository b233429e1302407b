import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../rig/paths.ts';
import { declaredNames, PATCHES_PAGE, patchesPage } from './patch-table.ts';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

test('the list of patches is as `npm run generate` writes it', () => {
  expect(read(PATCHES_PAGE)).toBe(patchesPage());
});

test('the probe puts in as many patches of each class as it declares', () => {
  const paths = globSync('src/probe/**/*.py', { cwd: ROOT, exclude: ['**/upstream/**'] });
  const source = paths.map(read).join('\n');
  const patches = declaredNames().filter(({ purpose }) => purpose);
  for (const [view, declared] of Map.groupBy(patches, (each) => each.view)) {
    const used = new Set(source.match(new RegExp(`\\b${view}\\.\\w+`, 'g')));
    expect(used.size, view).toBe(declared.length);
  }
});
