import { setTimeout as delay } from 'node:timers/promises';
import { restartApiServer } from '../../rig/cluster/cluster.ts';
import { API_SERVICE_ADDRESS } from '../../rig/cluster/layout.ts';
import { waitFor } from '../../rig/wait.ts';
import { SIDECAR_PORT } from '../../src/protocol/pod.ts';
import { isReady } from '../support/cluster/recorder.ts';
import { evict, signalContainer, vanish } from '../support/cluster/workers.ts';
import {
  installNextRelease,
  operatorNamespace,
  waitForLeader,
  withFirewall,
} from './operator-pods.ts';
import type { Site } from './site.ts';

export type Fault = (site: Site) => Promise<unknown>;

export const REDIS_ONLY = 'restore Redis from a snapshot';

const PAST_THE_LEASE_MS = 18_000;

const dropFor = async (milliseconds: number, match: string) =>
  withFirewall(await waitForLeader(), `${match} drop`, () => delay(milliseconds));

/** The leader's container has ended. Deleting its pod spares the run the kubelet's growing backoff. */
async function replaceLeader(end: (leader: any) => Promise<unknown>) {
  const leader = await waitForLeader();
  await end(leader);
  await operatorNamespace().delete('Pod', leader.metadata.name);
}

const servingPod = ({ namespace }: Site): Promise<string> =>
  waitFor(
    'a ready worker',
    async () =>
      (await namespace.list('Pod')).find((pod) => isReady(pod) && !pod.metadata.deletionTimestamp)
        ?.metadata.name,
    { timeoutMs: 180_000, intervalMs: 500 },
  );

async function endWorker(site: Site, hasVanished: boolean) {
  const host = await servingPod(site);
  const pod = await site.namespace.get('Pod', host);
  const from = Date.now();
  await (hasVanished ? vanish(site.namespace, pod) : signalContainer(pod, 'worker', 'KILL'));
  site.deaths.push({ host, from, to: Date.now() + 500, hasVanished });
}

/** These end the leader's process, or may. */
export const LEADER_FAULTS: Record<string, Fault> = {
  'kill the leader': () => replaceLeader((leader) => signalContainer(leader, 'operator', 'KILL')),
  'freeze the leader': () =>
    replaceLeader(async (leader) => {
      await signalContainer(leader, 'operator', 'STOP');
      await delay(PAST_THE_LEASE_MS);
      await signalContainer(leader, 'operator', 'CONT');
      // Time for it to do whatever it wrongly might.
      await delay(2000);
    }),
  'cut the leader off from the API server': () =>
    replaceLeader(() => dropFor(PAST_THE_LEASE_MS, `ip saddr ${API_SERVICE_ADDRESS}`)),
  // The new one knows no history, so every watch that was behind has expired.
  'restart the API server, which expires watches': () => restartApiServer(),
  'upgrade the chart': () => installNextRelease(),
};

/** One leader lives through any number of these. */
export const OTHER_FAULTS: Record<string, Fault> = {
  'restart the broker': (site) => site.restartBroker(),
  'drop packets from the broker': (site) =>
    dropFor(10_000, `tcp sport { ${site.brokerPorts.join(', ')} }`),
  'drop packets from the sidecars': () => dropFor(17_000, `tcp sport ${SIDECAR_PORT}`),
  'drop packets from the API server briefly': () =>
    dropFor(3000, `ip saddr ${API_SERVICE_ADDRESS}`),
  'delete a worker': async (site) => site.namespace.delete('Pod', await servingPod(site)),
  'evict a worker': async (site) => evict(site.namespace, await servingPod(site)),
  'kill a worker': (site) => endWorker(site, false),
  'make a pod vanish': (site) => endWorker(site, true),
  "drop the broker's connections": (site) => site.dropConnections(),
  'have the broker refuse writes': (site) => site.refuseWrites(),
  [REDIS_ONLY]: (site) => site.rollBack(),
  'kill a worker while the result backend is away': async (site) => {
    await servingPod(site);
    await site.withoutBackend(() => endWorker(site, false).then(() => delay(8000)));
  },
  'make a pod vanish beside a plain worker': (site) =>
    site.withPlainWorker(() => endWorker(site, true).then(() => delay(20_000))),
  'run a worker out of memory': (site) => site.sendHog(),
  'release a new task': (site) => site.releaseNewTask(),
  'roll the pool': async (site) => {
    await servingPod(site);
    await site.roll();
  },
};
