import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { renderChart } from '../../../rig/chart.ts';
import { SIDECAR_PORT_NAME } from '../../../src/manifests/sidecar-container.ts';
import { DASHBOARDS } from '../../../src/metrics/generated-files.ts';
import { MONITORING } from '../../support/dashboards.ts';
import { sharedKube } from '../../support/operator.ts';

const enabled = { enabled: true };
const [{ rules }] = parse(readFileSync(join(MONITORING, 'alerts.yaml'), 'utf8')).groups;

function byKind(yaml: string): Record<string, any> {
  const objects = parseAllDocuments(yaml).flatMap((document) => document.toJS() ?? []);
  return Object.groupBy(objects, ({ kind }) => kind);
}

function dashboardsIn(configMaps: any[]) {
  for (const { metadata } of configMaps) expect(metadata.labels.grafana_dashboard).toBe('1');
  return new Set(
    configMaps.flatMap(({ data }) => Object.values<string>(data)).map((json) => JSON.parse(json)),
  );
}

const SHIPPED = new Set(JSON.parse(JSON.stringify(DASHBOARDS)));

test('by default the chart needs no CRD of the Prometheus Operator', async () => {
  expect(await renderChart()).not.toMatch(/monitoring\.coreos\.com|grafana/);
});

test('each value adds its objects, which fit the Service and the pods', async () => {
  const disabled = ['CeleryBrokerDown'];
  const monitoring = {
    labels: { release: 'prometheus' },
    serviceMonitor: enabled,
    podMonitor: enabled,
    prometheusRule: { ...enabled, disabled, runbookUrl: 'https://wiki.example/celery' },
    dashboards: { ...enabled, namespace: 'grafana' },
  };
  const objects = byKind(await renderChart({ monitoring, watchNamespaces: ['shop'] }));
  const { Service, ServiceMonitor, PodMonitor, PrometheusRule, ConfigMap } = objects;
  for (const [{ metadata }] of [ServiceMonitor, PodMonitor, PrometheusRule]) {
    expect(metadata.labels.release).toBe('prometheus');
  }
  const { selector, endpoints } = ServiceMonitor[0].spec;
  expect(Service[0].metadata.labels).toMatchObject(selector.matchLabels);
  expect(endpoints).toMatchObject([{ port: Service[0].spec.ports[0].name, honorLabels: true }]);
  expect(PodMonitor[0].spec).toMatchObject({
    namespaceSelector: { matchNames: ['shop'] },
    podMetricsEndpoints: [{ port: SIDECAR_PORT_NAME }],
  });
  const kept = JSON.stringify(rules.filter(({ alert }: any) => !disabled.includes(alert)));
  expect(PrometheusRule[0].spec.groups[0].rules).toEqual(
    JSON.parse(kept.replaceAll('docs/runbook.md', 'https://wiki.example/celery')),
  );
  expect(ConfigMap[0].metadata.namespace).toBe('grafana');
  expect(dashboardsIn(ConfigMap)).toEqual(SHIPPED);
});

test('the chart refuses to disable an alert that does not exist', async () => {
  const prometheusRule = { ...enabled, disabled: ['BrokerDown'] };
  await expect(renderChart({ monitoring: { prometheusRule } })).rejects.toThrow('"BrokerDown" is');
});

test("an alert's threshold, duration and labels can be set", async () => {
  const render = (alerts: object) =>
    renderChart({ monitoring: { prometheusRule: { ...enabled, alerts } } });
  const own = { threshold: 0.2, for: '5m', labels: { severity: 'critical', team: 'shop' } };
  const { PrometheusRule } = byKind(
    await render({ CeleryTaskFailureRateHigh: own, CeleryScheduleOverdue: { threshold: 0 } }),
  );
  const changed = PrometheusRule[0].spec.groups[0].rules.filter(
    (rule: any, index: number) => !isDeepStrictEqual(rule, rules[index]),
  );
  expect(changed).toMatchObject([
    { expr: expect.stringMatching(/> 0\.2$/), for: '5m', labels: own.labels },
    { alert: 'CeleryScheduleOverdue', expr: expect.stringMatching(/> 0$/) },
  ]);
  await expect(render({ BrokerDown: { for: '1m' } })).rejects.toThrow('"BrokerDown" is none');
  await expect(render({ CeleryBrokerDown: { threshold: 1 } })).rejects.toThrow('has none');
  await expect(render({ CeleryBrokerDown: { for: 'soon' } })).rejects.toThrow('for');
});

test('deploy/monitoring has the same without Helm', async () => {
  const objects = byKind(await sharedKube().kubectl(['kustomize', MONITORING]));
  expect(objects.PrometheusRule[0].spec.groups[0].rules).toEqual(rules);
  expect([objects.ServiceMonitor.length, objects.PodMonitor.length]).toEqual([1, 1]);
  expect(dashboardsIn(objects.ConfigMap)).toEqual(SHIPPED);
  // `kubectl apply` keeps a copy in an annotation, which holds 256 KiB.
  expect(JSON.stringify(objects.ConfigMap[0]).length).toBeLessThan(256 * 1024);
});
