import { Counter, Gauge, Histogram, type Registry } from '../telemetry/prometheus.ts';

const SECONDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10];

/** How the operator itself is doing. */
export class OperatorMetrics {
  readonly #depths = new Map<string, () => number>();
  readonly #reconciles: Counter<'kind' | 'result'>;
  readonly #reconcileSeconds: Histogram<'kind'>;
  readonly #requests: Counter<'method' | 'code'>;
  readonly #requestSeconds: Histogram<'method'>;

  constructor(
    registry: Registry,
    isLeading: () => boolean,
    namespaces: () => { namespace: string; up: boolean }[],
  ) {
    const registers = [registry];
    const depths = this.#depths;
    registry.registerMetric(
      new Gauge({
        name: 'celery_operator_leader',
        help: '1 on the replica that holds the Lease.',
        registers: [],
        collect() {
          this.set(Number(isLeading()));
        },
      }),
    );
    registry.registerMetric(
      new Gauge({
        name: 'celery_operator_work_queue_depth',
        help: 'Resources waiting to be reconciled.',
        labelNames: ['kind'],
        registers: [],
        collect() {
          for (const [kind, depth] of depths) this.set({ kind }, depth());
        },
      }),
    );
    registry.registerMetric(
      new Gauge({
        name: 'celery_operator_watch_up',
        help: 'For each of watchNamespaces, or for (all): 1 if the API server lets the operator follow it.',
        labelNames: ['watched_namespace'],
        registers: [],
        collect() {
          for (const { namespace, up } of namespaces()) {
            this.set({ watched_namespace: namespace || '(all)' }, Number(up));
          }
        },
      }),
    );
    this.#reconciles = new Counter({
      name: 'celery_operator_reconciles_total',
      help: 'Reconciles, by result.',
      labelNames: ['kind', 'result'],
      registers,
    });
    this.#reconcileSeconds = new Histogram({
      name: 'celery_operator_reconcile_duration_seconds',
      help: 'How long a reconcile took.',
      labelNames: ['kind'],
      buckets: SECONDS,
      registers,
    });
    this.#requests = new Counter({
      name: 'celery_operator_api_requests_total',
      help: 'Calls to the Kubernetes API, without watches. Code 0 means no answer.',
      labelNames: ['method', 'code'],
      registers,
    });
    this.#requestSeconds = new Histogram({
      name: 'celery_operator_api_request_duration_seconds',
      help: 'How long a call to the Kubernetes API took.',
      labelNames: ['method'],
      buckets: SECONDS,
      registers,
    });
  }

  reconcileObserver(kind: string, depth: () => number): (result: string, seconds: number) => void {
    this.#depths.set(kind, depth);
    for (const result of ['success', 'error']) this.#reconciles.inc({ kind, result }, 0);
    return (result, seconds) => {
      this.#reconciles.inc({ kind, result });
      this.#reconcileSeconds.observe({ kind }, seconds);
    };
  }

  observeRequest(method: string, code: number, seconds: number): void {
    this.#requests.inc({ method, code });
    this.#requestSeconds.observe({ method }, seconds);
  }
}
