import { once, setMaxListeners } from 'node:events';
import { LEASE_LABEL, OPERATOR_NAME } from '../../api/names.ts';
import type { ControllerOptions } from '../../controllers/controllers.ts';
import { allCaches, createCaches } from '../../fleet/cache/caches.ts';
import { KubeClient } from '../../kube/client.ts';
import { EventRecorder } from '../../kube/events.ts';
import { InformerGroup } from '../../kube/informer-group.ts';
import { LeaderElection } from '../../kube/leader-election.ts';
import type { ConnectionOptions } from '../../kube/transport.ts';
import { Scrapers } from '../../metrics/leader/scrapers.ts';
import { OperatorMetrics } from '../../metrics/operator-metrics.ts';
import type { Logger } from '../../telemetry/log.ts';
import { processRegistry } from '../../telemetry/prometheus.ts';
import { sleep, type Clock } from '../../time/clock.ts';
import { startServer } from './http-server.ts';
import { lead, type Leader } from './leader.ts';

export interface OperatorOptions extends ControllerOptions, ConnectionOptions {
  clock: Clock;
  log: Logger;
  /** Absent: all of them. */
  namespaces?: string[];
  /** Serve only the resources with these labels. */
  labelSelector?: string;
  host?: string;
  port: number;
  election: { namespace?: string; name: string; identity: string; leaseMs: number };
}

/** How long a clean stop waits for work under way. */
const STOP_DEADLINE_MS = 5000;

/**
 * Runs until the signal aborts or the Lease is lost. A standby keeps its caches warm, so that it
 * can take over at once. A deposed leader must end: its successor has changed what it remembers.
 */
export async function runOperator(
  options: OperatorOptions,
  signal: AbortSignal,
): Promise<'stopped' | 'deposed'> {
  const { clock, log, namespaces, labelSelector, host, port, kubeconfig, context } = options;
  const registry = processRegistry();
  const isLeading = (): boolean => election.isLeading();
  const metrics = new OperatorMetrics(registry, isLeading, () => informers.health());
  const client = new KubeClient({
    kubeconfig,
    context,
    fieldManager: OPERATOR_NAME,
    onResponse: (method, code, seconds) => metrics.observeRequest(method, code, seconds),
  });
  const { namespace = client.defaultNamespace, name, identity, leaseMs } = options.election;
  const lease = { namespace, name, labels: { [LEASE_LABEL]: 'true' } };
  const election = new LeaderElection({ client, clock, log, lease, identity, leaseMs });

  const caches = createCaches({ client, clock, log, namespaces, labelSelector });
  const informers = new InformerGroup(allCaches(caches), log);

  let synced = false;
  let leader: Leader | undefined;
  const scrapers = new Scrapers(clock);
  const renderMetrics = async (prometheus: string | undefined): Promise<Buffer[]> => {
    const scrape = scrapers.begin(prometheus);
    const leading = isLeading() ? leader?.renderMetrics(scrape) : undefined;
    return [Buffer.from(await registry.metrics()), ...(leading ?? [])];
  };
  const server = await startServer({ host, port, renderMetrics, isReady: () => synced });
  const running = new AbortController();
  // Each watch listens, and there is one per kind and namespace.
  setMaxListeners(0, running.signal);
  try {
    void informers.run(running.signal);
    await Promise.race([informers.synced, aborted(signal)]);
    synced = !signal.aborted;
    if (synced) log.info('Ready; waiting for the Lease', { identity, namespaces });
    if (!(await election.acquire(signal))) return 'stopped';

    log.info('Leading', { identity });
    const fenced = client.fenced(isLeading);
    const events = new EventRecorder({ client: fenced, clock, log, component: OPERATOR_NAME });
    const observeWork = metrics.reconcileObserver.bind(metrics);
    leader = lead({ client: fenced, isLeading, clock, log, events, caches, observeWork }, options);
    // The Lease is renewed until the controllers have stopped, so that their last writes count.
    const holding = new AbortController();
    const held = election.hold(holding.signal);
    await Promise.race([held, aborted(signal)]);
    const stopped = await Promise.race([
      leader.stop().then(() => true),
      sleep(clock, signal.aborted ? STOP_DEADLINE_MS : 0, running.signal),
    ]);
    holding.abort();
    await held;
    if (stopped) await election.release();
    return signal.aborted ? 'stopped' : 'deposed';
  } finally {
    running.abort();
    server.close();
    server.closeAllConnections();
    client.close();
  }
}

async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
