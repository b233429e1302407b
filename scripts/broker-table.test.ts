import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../rig/paths.ts';
import { BROKERS_PAGE, brokersPage } from './broker-table.ts';

test('the table of brokers is as `npm run generate` writes it', () => {
  expect(readFileSync(join(ROOT, BROKERS_PAGE), 'utf8')).toBe(brokersPage());
});
