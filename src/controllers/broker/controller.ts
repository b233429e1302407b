import { isDeepStrictEqual } from 'node:util';
import { brokerKind, type BrokerSpec, type BrokerStatus } from '../../api/broker.ts';
import { describeProblems } from '../../api/parse.ts';
import type { BrokerResource } from '../../fleet/cache/caches.ts';
import { specChanged } from '../../fleet/cache/resource.ts';
import type { BrokerConnections } from '../../fleet/connections/connections.ts';
import type { Failure } from '../../fleet/connections/depth-poller.ts';
import {
  notReady,
  ready,
  stalled,
  warningCondition,
  type ConditionDraft,
} from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import { DONE, revisitAfter, type Outcome, type WorkQueue } from '../../kube/work-queue.ts';
import { createWorkQueue, type Context } from '../context.ts';
import { StatusWriter } from '../status-writer.ts';
import { identityFor, type IdentityGrants } from './cloud-identity.ts';
import { rotate, describeSecrets, usesSecrets, type SecretsSeen } from './rotation.ts';
import { SecretError, SecretReader } from './secrets.ts';
import { resolveSettings, unfilledHint } from './settings.ts';

// Secrets are fetched, never watched, so a change is only seen by looking again.
const SECRET_CHECK_MS = { ok: 30_000, failed: 3000 };

const MIXED_OPTIONS =
  'spec.transportOptionsFrom has operator_key beside options for the workers, which would get the key with them; move the others to spec.transportOptions';

const NEEDS_AN_EDIT = new Set([
  'InvalidSpec',
  'InvalidUrl',
  'InvalidOptions',
  'InvalidTls',
  'SecretInvalid',
  'UnsupportedTransport',
  'IdentityNotAllowed',
]);

export interface BrokerOptions {
  /** Outside a cluster there are no Services, so host names are looked up as they are. */
  inCluster: boolean;
  identityGrants: IdentityGrants;
}

/** Keeps a connection to each CeleryBroker, and reports whether it works. */
export class BrokerController {
  readonly #context: Context;
  readonly #connections: BrokerConnections;
  readonly #options: BrokerOptions;
  readonly #status: StatusWriter<BrokerResource>;
  readonly #work: WorkQueue;

  constructor(context: Context, connections: BrokerConnections, options: BrokerOptions) {
    const { brokers } = context.caches;
    this.#context = context;
    this.#connections = connections;
    this.#options = options;
    this.#status = new StatusWriter(context, brokers);
    this.#work = createWorkQueue(context, brokerKind.kind, 8, (key) => this.#reconcile(key));

    brokers.onChange((before, after) => {
      const changed = after ?? before;
      // An annotation is the way to have the Secrets read again at once.
      const annotated = !isDeepStrictEqual(
        before?.metadata.annotations,
        after?.metadata.annotations,
      );
      if (changed && (annotated || specChanged(before, after)))
        this.#work.add(keyOf(changed.metadata));
    });
    connections.onHealthChange((key) => this.#work.add(key));
    for (const { metadata } of brokers.all()) this.#work.add(keyOf(metadata));
  }

  stop(): Promise<void> {
    return this.#work.stop();
  }

  async #reconcile(key: string): Promise<Outcome> {
    const resource = this.#context.caches.brokers.get(key);
    if (!resource) {
      this.#connections.remove(key);
      return DONE;
    }
    const { spec, metadata } = resource;
    const { seen, secretOptions = resource.status?.secretOptions } = spec.ok
      ? await this.#connect(key, metadata.namespace, spec.value)
      : {};
    if (!spec.ok) this.#connections.fail(key, 'InvalidSpec', describeProblems(spec.problems));
    this.#connections.noteVersion(resource);

    const health = this.#connections.health(key);
    if (health.state === 'pending') return DONE;
    const broker = this.#connections.broker(key);
    const { secrets, secretsRotatedAt } = resource.status ?? {};
    const before = { secrets, secretsRotatedAt };
    const hasSecrets = spec.ok && usesSecrets(spec.value);
    const now = this.#context.clock.now();
    const rotation = seen ? rotate(before, seen, health.state === 'ok', now) : before;
    const { owners } = this.#connections;
    const refusal = owners.refusal(key);
    const warnings = [
      ...(refusal ? [{ reason: 'NotShared', message: `Not shared: ${refusal}` } as const] : []),
      ...((health.state === 'ok' && health.warnings) || []),
    ];
    await this.#status.write(
      resource,
      {
        transport: broker?.transport,
        address: broker?.address,
        owner: owners.ownerOf(key),
        secretOptions: spec.ok && !spec.value.transportOptionsFrom ? undefined : secretOptions,
        ...rotation,
      },
      health.state === 'ok'
        ? [
            ready('Connected', 'The broker answers'),
            ...(warnings.length > 0 ? [warningCondition(warnings)] : []),
          ]
        : failed(health, spec.ok ? unfilledHint(spec.value) : undefined),
    );
    return hasSecrets ? revisitAfter(SECRET_CHECK_MS[health.state]) : DONE;
  }

  /** `seen` is what the Secrets hold, unless one is missing. */
  async #connect(
    key: string,
    namespace: string,
    spec: BrokerSpec,
  ): Promise<{ seen?: SecretsSeen } & Pick<BrokerStatus, 'secretOptions'>> {
    const { inCluster, identityGrants } = this.#options;
    const secrets = new SecretReader(this.#context.client, namespace);
    let secretOptions: BrokerStatus['secretOptions'];
    try {
      const { secretOptions: audience, ...settings } = await resolveSettings(spec, secrets);
      secretOptions = audience;
      if (audience === 'Mixed') throw new SecretError('SecretInvalid', MIXED_OPTIONS);
      this.#connections.connect(key, {
        ...settings,
        namespace: inCluster ? namespace : undefined,
        cloudIdentity: identityFor(identityGrants, namespace),
      });
    } catch (error) {
      // When the API server is only away, the connection that we have is still the best guess.
      if (!(error instanceof SecretError)) throw error;
      this.#connections.fail(key, error.reason, error.message);
      if (error.stopsPods) return {};
    }
    return { seen: describeSecrets(spec, secrets.contents), secretOptions };
  }
}

function failed(
  { reason: found, message: cause }: Failure,
  hint: string | undefined,
): ConditionDraft[] {
  // Only those that use a broker can miss it.
  const reason = found as Exclude<typeof found, 'NotFound'>;
  const message = hint === undefined ? cause : `${cause}. Also, ${hint}`;
  return NEEDS_AN_EDIT.has(reason) ? stalled(reason, message) : [notReady(reason, message)];
}
