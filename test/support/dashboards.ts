import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../rig/paths.ts';

export const MONITORING = join(ROOT, 'deploy/monitoring');

const fillWith = (values: Record<string, string>) => (query: string) =>
  query.replaceAll(/\$(\w+)/g, (_, name) => values[name] ?? '.*');

const shippedDashboards = () =>
  globSync(join(MONITORING, 'dashboards/*.json')).map((file) =>
    JSON.parse(readFileSync(file, 'utf8')),
  );

/** They have data only just after what they mark. */
export function annotationQueries(values: Record<string, string>): string[] {
  return shippedDashboards()
    .flatMap(({ annotations }) => annotations?.list ?? [])
    .map(({ expr }) => fillWith(values)(expr));
}

/** Every other query in the shipped dashboards, filled in as Grafana would. */
export function dashboardQueries(values: Record<string, string>) {
  const fill = fillWith({ __rate_interval: '20s', __range: '30m', ...values });
  return shippedDashboards().flatMap(({ uid, panels, templating }) => {
    const ofPanels = panels.flatMap(({ title, targets }: any) =>
      targets.map(({ expr, refId, instant }: any) => ({
        place: `${uid}: ${title}: ${refId}`,
        query: fill(expr),
        instant: instant === true,
      })),
    );
    const ofVariables = templating.list
      .filter(({ type }: any) => type === 'query')
      .map(({ name, query }: any) => {
        const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query)!;
        const labelled = `count by (${label}) (${fill(selector!)})`;
        return {
          place: `${uid}: $${name}`,
          query: `${labelled} unless on (${label}) vector(0)`,
          instant: true,
        };
      });
    return [...ofPanels, ...ofVariables] as { place: string; query: string; instant: boolean }[];
  });
}
