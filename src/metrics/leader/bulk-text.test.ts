import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { histogram, renderFamilies, type Family } from '../../telemetry/families.ts';
import { renderInBulk } from './bulk-text.ts';

const description = { labelNames: ['name'], help: 'Two\nlines, "quoted" \\.' };
const FAMILIES: Family<[string, number][]>[] = [
  { ...description, name: 'bare', type: 'gauge', samples: () => [{ value: 1 }] },
  histogram({ ...description, name: 'spread' }, [0.5, 10], (rows: [string, number][]) =>
    rows.map(([name, seconds]) => [{ name }, { buckets: [1, 0, 2], seconds }]),
  ),
];

test('the text is what prom-client writes, whatever the labels hold', async () => {
  const name = fc.string({ unit: fc.constantFrom('a', '"', '\\', '\n', '}', ',', 'ü', '🥬') });
  const value = fc.double({ min: 0, max: 1e30, noNaN: true });
  const rows = fc.array(fc.tuple(name, value), { maxLength: 400, size: 'max' });
  await fc.assert(
    fc.asyncProperty(rows, async (snapshot) => {
      const text = Buffer.concat(renderInBulk(FAMILIES, snapshot)).toString();
      expect(text).toBe(`\n${await renderFamilies(FAMILIES, snapshot)}`);
    }),
    { seed: 8, numRuns: 15 },
  );
});
