import { readFileSync } from 'node:fs';
import { stringify } from 'yaml';
import { ruleGroups, ruleTemplates } from './alerts.ts';
import { operator } from './dashboards/operator.ts';
import { overview } from './dashboards/overview.ts';
import { pool } from './dashboards/pool.ts';
import { schedules } from './dashboards/schedules.ts';
import { tasks } from './dashboards/tasks.ts';
import { metricTables } from './metric-tables.ts';

export const DASHBOARDS = [overview, pool, tasks, schedules, operator];

const NOTE = 'Generated from src/metrics by `npm run generate`.';
const PAGE = 'docs/monitoring.md';
const PAGE_MARK = '<!-- The rest of this page is written by `npm run generate`. -->\n';

/** The dashboards, the alerts and the page that lists the metrics, by their path. */
export function monitoringFiles(): Map<string, string> {
  const files = new Map<string, string>();
  // Helm reads no file outside its chart.
  const folders = [
    ['deploy/monitoring', ruleGroups()],
    ['charts/celery-operator/monitoring', ruleTemplates()],
  ] as const;
  for (const [folder, rules] of folders) {
    files.set(`${folder}/alerts.yaml`, `# ${NOTE}\n${stringify(rules, { lineWidth: 0 })}`);
    for (const dashboard of DASHBOARDS) {
      const json = `${JSON.stringify(dashboard, null, 2)}\n`;
      files.set(`${folder}/dashboards/${dashboard.uid}.json`, json);
    }
  }
  const [prose] = readFileSync(new URL(`../../${PAGE}`, import.meta.url), 'utf8').split(PAGE_MARK);
  return files.set(PAGE, `${prose}${PAGE_MARK}\n${metricTables()}`);
}
