// What the dashboards share: variables, links, and the three kinds of panel.
import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as table from '@grafana/grafana-foundation-sdk/table';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

const DATA_SOURCE = { type: 'prometheus', uid: '${datasource}' };
const TAG = 'celery-operator';
const GRID_WIDTH = 24;

export const IN_NAMESPACE = 'namespace=~"$namespace"';

export type Panel = stat.PanelBuilder | table.PanelBuilder | timeseries.PanelBuilder;

interface Heading {
  title: string;
  description: string;
}

export function rate(selector: string): string {
  return `rate(${selector}[$__rate_interval])`;
}

export function increase(selector: string, range = '$__rate_interval'): string {
  return `increase(${selector}[${range}])`;
}

/** Empty buckets give NaN, which is left out. */
export function quantile(share: number, buckets: string, ...by: string[]): string {
  return `histogram_quantile(${share}, sum by (${['le', ...by].join(', ')}) (${rate(buckets)})) >= 0`;
}

function query(expr: string, index: number): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder()
    .datasource(DATA_SOURCE)
    .refId(String.fromCharCode(65 + index))
    .expr(expr);
}

/** One number, as it is now. It turns red from `alarmAt`, or below `alarmBelow`. */
export function number(
  spec: Heading & { unit: string; expr: string; alarmAt?: number; alarmBelow?: number },
): Panel {
  const { alarmAt, alarmBelow } = spec;
  const steps: grafana.Threshold[] = [{ value: null, color: alarmBelow ? 'red' : 'text' }];
  if (alarmBelow) steps.push({ value: alarmBelow, color: 'green' });
  if (alarmAt) steps.push({ value: alarmAt, color: 'red' });
  return new stat.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .unit(spec.unit)
    .height(4)
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(
      new grafana.ThresholdsConfigBuilder().mode(grafana.ThresholdsMode.Absolute).steps(steps),
    )
    .withTarget(query(spec.expr, 0).instant());
}

/** Lines over time. `series` maps each legend to its query. */
export function graph(
  spec: Heading & {
    unit: string;
    series: Record<string, string>;
    /** A legend that is drawn against a second axis. */
    onTheRight?: string;
  },
): Panel {
  const panel = new timeseries.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .unit(spec.unit)
    .min(0)
    .height(8)
    .fillOpacity(10)
    .showPoints(common.VisibilityMode.Auto)
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(
      new common.VizTooltipOptionsBuilder()
        .mode(common.TooltipDisplayMode.Multi)
        .sort(common.SortOrder.Descending),
    )
    .targets(
      Object.entries(spec.series).map(([legend, expr], index) =>
        query(expr, index).range().legendFormat(legend),
      ),
    );
  if (spec.onTheRight === undefined) return panel;
  return panel.overrideByName(spec.onTheRight, [
    { id: 'custom.axisPlacement', value: 'right' },
    { id: 'custom.lineInterpolation', value: 'stepAfter' },
  ]);
}

/** A row for each set of labels, and a column for each query. All must give the same labels. */
export function list(
  spec: Heading & {
    columns: Record<string, [unit: string, expr: string]>;
    /** Makes the cells of a label's column into links. */
    link?: { label: string; title: string; url: string };
  },
): Panel {
  const columns = Object.entries(spec.columns);
  const targets = columns.map(([, [, expr]], index) =>
    query(expr, index).instant().format(prometheus.PromQueryFormat.Table),
  );
  const renameByName = Object.fromEntries(
    columns.map(([name], index) => [`Value #${String.fromCharCode(65 + index)}`, name]),
  );
  const panel = new table.PanelBuilder()
    .title(spec.title)
    .description(spec.description)
    .unit('short')
    .height(8)
    .targets(targets)
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({
      id: 'organize',
      options: { excludeByName: { Time: true }, renameByName },
    });
  for (const [name, [unit]] of columns) panel.overrideByName(name, [{ id: 'unit', value: unit }]);
  if (!spec.link) return panel;
  const { label, ...link } = spec.link;
  return panel.overrideByName(label, [{ id: 'links', value: [link] }]);
}

/** The values of a label. With `many`, queries must match it with =~. */
export function variable(
  name: string,
  values: { of: string; label?: string; many: boolean },
): grafana.QueryVariableBuilder {
  const builder = new grafana.QueryVariableBuilder(name)
    .label(name.charAt(0).toUpperCase() + name.slice(1))
    .datasource(DATA_SOURCE)
    .query(`label_values(${values.of}, ${values.label ?? name})`)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc);
  if (!values.many) return builder;
  return builder
    .multi(true)
    .includeAll(true)
    .allValue('.*')
    .current({ text: 'All', value: '$__all' });
}

/** A line across every graph, wherever `expr` has a value. `title` may use its labels. */
interface Marks {
  name: string;
  expr: string;
  title: string;
}

/** The panels of each line share its width. */
export function dashboard(
  spec: Heading & {
    uid: string;
    variables: Builder<grafana.VariableModel>[];
    lines: Panel[][];
    marks?: Marks;
  },
): grafana.Dashboard {
  const builder = new grafana.DashboardBuilder(`Celery / ${spec.title}`)
    .uid(spec.uid)
    .description(spec.description)
    .tags([TAG])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .variables([
      new grafana.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'),
      ...spec.variables,
    ])
    .link(
      new grafana.DashboardLinkBuilder('Celery')
        .type(grafana.DashboardLinkType.Dashboards)
        .tags([TAG])
        .keepTime(true)
        .includeVars(true),
    );
  let id = 0;
  for (const line of spec.lines) {
    for (const panel of line) {
      panel.id(++id);
      panel.datasource(DATA_SOURCE);
      panel.span(GRID_WIDTH / line.length);
      builder.withPanel(panel);
    }
  }
  const built = builder.build();
  if (!spec.marks) return built;
  const { name, expr, title: titleFormat } = spec.marks;
  // The SDK's builder lacks the fields that Prometheus's data source reads.
  const marks = {
    name,
    datasource: DATA_SOURCE,
    enable: true,
    iconColor: 'blue',
    expr,
    step: '30s',
    titleFormat,
  };
  return { ...built, annotations: { list: [marks] } };
}
