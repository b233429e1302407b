// The installed operator's pods, and ways to get at them.
import { readdirSync, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { CHART, imageValues, OPERATOR_NAMESPACE, RELEASE } from '../../rig/chart.ts';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import type { KubeObject } from '../../rig/kube/client.ts';
import { run } from '../../rig/processes.ts';
import { waitFor } from '../../rig/wait.ts';
import { isReady } from '../support/cluster/recorder.ts';
import { inNamespace } from '../support/kube/namespace.ts';
import { sharedKube } from '../support/operator.ts';

export const operatorNamespace = () => inNamespace(sharedKube(), OPERATOR_NAMESPACE);

export async function metricsOf(pod: KubeObject): Promise<string> {
  const url = `http://${pod.status.podIP}:8080/metrics`;
  return (await fetch(url, { signal: AbortSignal.timeout(5000) })).text();
}

export function metricValue(metrics: string, series: string): number {
  const line = metrics.split('\n').find((text) => text.startsWith(`${series} `));
  if (!line) throw new Error(`The operator does not export ${series}`);
  return Number(line.slice(series.length));
}

export function waitForLeader(): Promise<KubeObject> {
  const find = async () => {
    for (const pod of await operatorNamespace().list('Pod')) {
      if (!isReady(pod) || pod.metadata.deletionTimestamp) continue;
      const metrics = await metricsOf(pod).catch(() => '');
      if (/^celery_operator_leader 1$/m.test(metrics)) return pod;
    }
    return undefined;
  };
  return waitFor('a leader', find, { timeoutMs: 180_000, intervalMs: 500 });
}

/** Installs or upgrades the chart with an image that no earlier call has used. Returns its name. */
export async function installNextRelease(): Promise<string> {
  const image = await operatorImage();
  const config = { ...image.config, Env: [`RELEASED_AT=${Date.now()}`] };
  const name = await loadImage({ ...image, config });
  await helm(
    'upgrade',
    '--install',
    '--force-conflicts',
    RELEASE,
    CHART,
    imageValues(name),
    '--wait',
  );
  return name;
}

/** Waits until every pod of the operator has this image, and one of them leads. */
export function waitForRelease(image: string): Promise<KubeObject> {
  const leads = async () => {
    const pods = await operatorNamespace().list('Pod');
    return pods.every(({ spec }) => spec.containers[0].image === image) && waitForLeader();
  };
  return waitFor(`${image} to lead`, leads, { timeoutMs: 180_000, intervalMs: 500 });
}

export function helm(...args: string[]): Promise<string> {
  return sharedKube().helm([...args, `--namespace=${OPERATOR_NAMESPACE}`, '--timeout=5m']);
}

/** Applies an nftables rule to what the pod receives, for as long as `during` takes. */
export async function withFirewall(pod: KubeObject, rule: string, during: () => Promise<unknown>) {
  // Held open, because the container ends if it loses the Lease, and its /proc entry with it.
  await using network = await open(`/proc/${processOf(pod)}/ns/net`);
  const nft = (input: string) =>
    run(['nsenter', `--net=/proc/${process.pid}/fd/${network.fd}`, 'nft', '-f', '-'], { input });
  await nft(
    `table inet fault {\n chain incoming {\n type filter hook input priority 0; ${rule}\n }\n}\n`,
  );
  try {
    await during();
  } finally {
    await nft('delete table inet fault\n');
  }
}

function processOf(pod: KubeObject): string {
  const id = pod.status.containerStatuses[0].containerID.replace('containerd://', '');
  const pid = readdirSync('/proc').find((name) => {
    try {
      return /^\d+$/.test(name) && readFileSync(`/proc/${name}/cgroup`, 'utf8').includes(id);
    } catch {
      return false;
    }
  });
  if (!pid) throw new Error(`No process runs in ${pod.metadata.name}`);
  return pid;
}
