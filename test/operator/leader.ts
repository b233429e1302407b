// The controllers inside the test's process, against the real API server and brokers, so that a
// test can move their clock and cut them off at a chosen write.
import { Writable } from 'node:stream';
import type { TestContext } from 'vitest';
import { readAssets } from '../../src/cli/assets.ts';
import { lead } from '../../src/cli/run/leader.ts';
import { allCaches, createCaches } from '../../src/fleet/cache/caches.ts';
import { KubeClient } from '../../src/kube/client.ts';
import { EventRecorder } from '../../src/kube/events.ts';
import { InformerGroup } from '../../src/kube/informer-group.ts';
import { probeContents, probeVersion } from '../../src/manifests/probe-config-map.ts';
import { POD_LAYOUT } from '../../src/protocol/pod.ts';
import { createLogger } from '../../src/telemetry/log.ts';
import { type Clock, systemClock } from '../../src/time/clock.ts';
import type { Namespace } from '../support/kube/namespace.ts';
import { SIDECAR_IMAGE } from '../support/operator.ts';

/** A wall clock that stands still until it is set. Timers run as usual. */
export function settableClock(start: number) {
  let now = start;
  return { ...systemClock, now: () => now, set: (time: number) => void (now = time) };
}

/** Sees each write of one kind's status. `write` passes it on to the API server. */
export type Interceptor = (status: any, write: () => Promise<unknown>) => Promise<unknown>;

export async function startLeader(
  { onTestFinished }: TestContext,
  namespace: Namespace,
  clock: Clock = systemClock,
) {
  const log = createLogger('error', new Writable({ write: (_line, _encoding, done) => done() }));
  const direct = new KubeClient({ kubeconfig: namespace.kube.kubeconfig, fieldManager: 'leader' });
  const caches = createCaches({ client: direct, clock, log, namespaces: [namespace.name] });
  const running = new AbortController();
  const informers = new InformerGroup(allCaches(caches), log);
  void informers.run(running.signal);
  await informers.synced;

  let alive = true;
  let intercept: Interceptor = (_status, write) => write();
  let intercepted = '';
  const isLeading = () => alive;
  const client = direct.fenced(isLeading);
  const jsonPatch = client.jsonPatch.bind(client);
  client.jsonPatch = (type, at, steps, options): Promise<any> => {
    const write = () => jsonPatch(type, at, steps, options);
    return type.kind === intercepted ? intercept(steps.at(-1)!.value, write) : write();
  };

  const probe = probeContents(readAssets('probe'));
  const runtime = {
    sidecarImage: SIDECAR_IMAGE,
    probe: probeVersion(probe),
    podLayout: POD_LAYOUT,
  };
  const events = new EventRecorder({ client, clock, log, component: 'leader' });
  const { stop: stopControllers } = lead(
    { client, isLeading, clock, log, events, caches, observeWork: () => undefined },
    {
      release: { runtime, probe },
      inCluster: false,
      identityGrants: { namespaces: [], roles: [] },
    },
  );
  let stopping: Promise<void> | undefined;
  const stop = () =>
    (stopping ??= stopControllers().finally(() => {
      alive = false;
      running.abort();
      direct.close();
    }));
  onTestFinished(stop);

  return {
    stop,
    /** From now on it neither writes nor sends, as if it had been killed. */
    crash: () => void (alive = false),
    intercept(interceptor: Interceptor, kind = 'CelerySchedule') {
      intercept = interceptor;
      intercepted = kind;
    },
  };
}
