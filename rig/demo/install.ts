// What the demo puts on a user's cluster. Outside its namespace, that is only CRDs that were missing.
import { GROUP } from '../../src/api/names.ts';
import { CHART } from '../chart.ts';
import type { KubeObject } from '../kube/client.ts';
import { splitImage } from './images.ts';
import { readObjects } from './manifests.ts';
import type { Site } from './site.ts';

/** On what a demo made cluster-wide, which is all that it may delete. The value is its namespace. */
export const MADE_BY_LABEL = `${GROUP}/demo`;

const RELEASE = 'demo-celery-operator';

/** The chart's install for one namespace. Helm asks no cluster, and refuses one that is too old. */
export function renderOperator(site: Site, image: string, kubernetes: string): Promise<string> {
  const values = { image: splitImage(image), watchNamespaces: [site.namespace], replicas: 1 };
  const flags = [`--namespace=${site.namespace}`, `--kube-version=${kubernetes}`, '--values=-'];
  return site.run(['helm', 'template', RELEASE, CHART, ...flags], JSON.stringify(values));
}

/** It fails if the namespace exists. */
export function createNamespace(site: Site): Promise<void> {
  const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: site.namespace } };
  return site.create(marked(site, namespace));
}

export async function installOperator(site: Site, rendered: string): Promise<void> {
  await addMissingCrds(site);
  await site.kubectl(['create', '-f', '-'], rendered);
  await site.waitFor('the operator to start', async () => {
    const [deployment] = await site.get(`deployments.apps/${RELEASE}`);
    return deployment.status.readyReplicas > 0;
  });
}

async function addMissingCrds(site: Site): Promise<void> {
  const crds = readObjects('crds');
  const find = () => site.get('crds', ...crds.map(nameOf));
  const present = (await find()).map(nameOf);
  if (present.length > 0) console.error(`Using these CRDs as they are: ${present.join(', ')}`);
  const missing = crds.filter((crd) => !present.includes(nameOf(crd)));
  if (missing.length > 0) await site.create(...missing.map((crd) => marked(site, crd)));
  await site.waitFor('the CRDs to be served', async () => {
    // This also refreshes kubectl's cache, without which it knows no category "celery".
    const served = await site.kubectl(['api-resources', `--api-group=${GROUP}`, '--output=name']);
    return crds.every((crd) => served.includes(nameOf(crd)));
  });
}

function marked({ namespace }: Site, object: KubeObject): KubeObject {
  const labels = { ...object.metadata.labels, [MADE_BY_LABEL]: namespace };
  return { ...object, metadata: { ...object.metadata, labels } };
}

export function nameOf(object: KubeObject): string {
  return object.metadata.name;
}
