import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ALERTS } from './alerts.ts';
import { DASHBOARDS, monitoringFiles } from './generated-files.ts';
import { METRIC_GROUPS } from './metric-tables.ts';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const metrics = Object.values(METRIC_GROUPS).flat();

function unknownMetricsIn(text: string): string[] {
  const known = metrics.flatMap(({ name, type }) =>
    type === 'histogram' ? [name, `${name}_bucket`, `${name}_sum`, `${name}_count`] : name,
  );
  const named = text.match(/\bcelery_\w+[a-z]\b/g) ?? [];
  return named.filter((name) => ![...known, 'celery_operator_sent_at'].includes(name));
}

test.for([...monitoringFiles()])('%s is as `npm run generate` writes it', ([path, text]) => {
  expect(read(path)).toBe(text);
});

test('no metric is exported twice', () => {
  expect(new Set(metrics.map(({ name }) => name)).size).toBe(metrics.length);
});

test('the alerts and the runbook match, and name real metrics', () => {
  const runbook = read('docs/runbook.md');
  expect(runbook.match(/(?<=^## )Celery\w+$/gm)).toEqual(ALERTS.map(({ alert }) => alert));
  expect(unknownMetricsIn(runbook + JSON.stringify(ALERTS))).toEqual([]);
});

describe.each(DASHBOARDS)('$uid', (dashboard) => {
  const json = JSON.stringify(dashboard);
  const { panels, templating, links, tags } = JSON.parse(json);

  test('fills its grid without a gap or an overlap', () => {
    const cells = panels.flatMap(({ gridPos: { x, y, w, h } }: any) => {
      expect(x + w).toBeLessThanOrEqual(24);
      return Array.from({ length: w * h }, (_, i) => (y + Math.floor(i / w)) * 24 + x + (i % w));
    });
    expect(cells.toSorted((a: number, b: number) => a - b)).toEqual([...cells.keys()]);
  });

  test('gives each panel an id, a description, a unit and the chosen data source', () => {
    expect(new Set(panels.map(({ id }: any) => id)).size).toBe(panels.length);
    for (const { title, description, fieldConfig, datasource, targets } of panels) {
      expect(description, title).toMatch(/\w\W?\.$/);
      expect(fieldConfig.defaults.unit, title).toBeTruthy();
      expect(new Set(targets.map(({ refId }: any) => refId)).size).toBe(targets.length);
      for (const user of [{ datasource }, ...targets]) {
        expect(user.datasource).toEqual({ type: 'prometheus', uid: '${datasource}' });
      }
    }
  });

  test('uses the variables that it has, real metrics, and links that lead somewhere', () => {
    const used = new Set(json.match(/(?<=\$\{?)[a-z]\w*/g));
    expect(used).toEqual(new Set(templating.list.map(({ name }: any) => name)));
    for (const { name } of templating.list.filter(({ multi }: any) => multi)) {
      expect(json).not.toContain(`=\\"$${name}`);
    }
    expect(unknownMetricsIn(json)).toEqual([]);
    expect(links).toMatchObject([{ type: 'dashboards', tags }]);
    const uids = DASHBOARDS.map(({ uid }) => uid);
    expect(uids).toEqual(expect.arrayContaining(json.match(/(?<="\/d\/)[\w-]+/g) ?? []));
  });
});
