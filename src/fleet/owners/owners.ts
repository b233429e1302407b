// The operator connects from its own pod, so a NetworkPolicy that admits it admits every tenant. A
// server that asks for no login therefore belongs to the namespace that has it as a Service.
import { BrokerError } from '../../brokers/broker.ts';
import { serviceKindOf, type ServiceKind } from '../../brokers/network/resolve.ts';
import type { BrokerServer, Identify, ServerIdentity } from '../../brokers/server.ts';
import { keyOf, nameOf } from '../../kube/types.ts';
import { forEachConcurrently } from '../../support/collections.ts';
import { sleep } from '../../time/clock.ts';
import type { FleetContext } from '../context.ts';
import { Census } from './census.ts';
import { winningClaim, type Claim } from './claims.ts';
import { isSameServer } from './same-server.ts';

const REVIEW_MS = 5000;
const REVIEWED_AT_ONCE = 16;

interface Member {
  server: BrokerServer;
  address: string;
  /** How it reaches its server, by the identity that it then had. Absent: it claims nothing. */
  claim?: { of: ServerIdentity; kind: Promise<ServiceKind | undefined> };
  /** The key of the CeleryBroker whose server it reaches, if that is in another namespace. */
  owner?: string;
}

export class ServerOwners {
  readonly #context: FleetContext;
  readonly #members = new Map<string, Member>();
  readonly #census: Census;
  readonly #counted = new WeakMap<ServerIdentity, Promise<void>>();
  readonly #listeners: ((key: string) => void)[] = [];
  readonly #stop = new AbortController();
  /** The namespaces of the brokers that have no login. */
  #claiming?: Set<string>;

  constructor(context: FleetContext) {
    this.#context = context;
    this.#census = new Census(context.clock, () =>
      [...this.#members].map(([key, { server }]) => [key, server]),
    );
    context.caches.brokers.onChange((before, after) => {
      const [was, is] = [before, after].map((each) => each?.spec.ok && each.spec.value.sharedWith);
      if (String(was) === String(is)) return;
      for (const [key, { owner }] of this.#members) if (owner) this.#notify(key);
    });
    void this.#reviewRegularly();
  }

  /** Hears of a broker whose owner, or whose leave from it, has changed. */
  onChange(listener: (key: string) => void): void {
    this.#listeners.push(listener);
  }

  set(key: string, broker: { server?: BrokerServer; address: string } | undefined): void {
    const { server, address = '' } = broker ?? {};
    const { status } = this.#context.caches.brokers.get(key) ?? {};
    const before = this.#members.get(key) ?? status;
    this.#claiming = undefined;
    if (!server) this.#members.delete(key);
    else
      this.#members.set(key, {
        server,
        address,
        ...(before?.address === address && { owner: before.owner }),
      });
  }

  ownerOf(key: string): string | undefined {
    return this.#members.get(key)?.owner;
  }

  /** Why that broker may only read depths. */
  refusal(key: string, owner = this.ownerOf(key)): string | undefined {
    const { namespace } = nameOf(key);
    const resource = owner === undefined ? undefined : this.#context.caches.brokers.get(owner);
    if (!resource || (resource.spec.ok && resource.spec.value.sharedWith?.includes(namespace))) {
      return undefined;
    }
    const { metadata } = resource;
    return `this server asks for no login and belongs to namespace ${metadata.namespace}, so the operator only reads its depths; have ${namespace} added to spec.sharedWith of CeleryBroker "${metadata.name}" there`;
  }

  /** Each connection is judged by itself, since a name can lead elsewhere from one to the next. */
  async admit(key: string, identify: Identify): Promise<void> {
    const identity = this.#mayHaveOwner(key) ? await identify() : undefined;
    if (!identity) return;
    if (!this.#counted.has(identity)) this.#counted.set(identity, this.#census.take());
    await this.#counted.get(identity);
    const refusal = this.refusal(key, await this.#judge(key, identity));
    if (refusal !== undefined) throw new BrokerError('Refused', refusal);
  }

  /** The other brokers that reach the same server just now. */
  async beside(key: string): Promise<string[]> {
    if (this.#members.size < 2) return [];
    await this.#census.take();
    const identity = this.#census.of(key)?.identity;
    const others = identity ? this.#census.withId(identity.id) : [];
    const answers = await Promise.all(
      others.map(async (other) =>
        identity &&
        other.key !== key &&
        (await isSameServer(identity, other.identity).catch(() => true))
          ? [other.key]
          : [],
      ),
    );
    return answers.flat();
  }

  stop(): void {
    this.#stop.abort();
  }

  #mayHaveOwner(key: string): boolean {
    this.#claiming ??= new Set(
      this.#members
        .entries()
        .flatMap(([each, { server }]) => (server.hasLogin ? [] : [nameOf(each).namespace])),
    );
    const others = this.#claiming.size - Number(this.#claiming.has(nameOf(key).namespace));
    return others > 0 || this.ownerOf(key) !== undefined;
  }

  /** Resolves to the owner, unless that is the broker's own namespace. */
  async #judge(key: string, identity: ServerIdentity): Promise<string | undefined> {
    const claims: Claim[] = [];
    for (const sighting of this.#census.withId(identity.id)) {
      const claim = await this.#claimOf(sighting.key, sighting.identity, sighting.since);
      if (claim && (await isSameServer(sighting.identity, identity))) claims.push(claim);
    }
    const known = this.ownerOf(key);
    const isAway = known !== undefined && !this.#census.of(known);
    // As while the server restarts, and its pod answers before its Service does.
    if (isAway && this.#context.caches.brokers.get(known)) return known;

    const namespace = winningClaim(claims)?.namespace;
    if (namespace === undefined || namespace === nameOf(key).namespace) return undefined;
    const owners = claims
      .filter((claim) => claim.namespace === namespace)
      .map((c) => c.key)
      .sort();
    return owners.find((owner) => this.refusal(key, owner) === undefined) ?? owners[0];
  }

  async #claimOf(key: string, identity: ServerIdentity, since: number): Promise<Claim | undefined> {
    const member = this.#members.get(key);
    const metadata = this.#context.caches.brokers.get(key)?.metadata;
    if (!member || !metadata || member.server.hasLogin) return undefined;
    if (member.claim?.of !== identity) {
      member.claim = { of: identity, kind: serviceKindOf(member.server.hosts, metadata.namespace) };
    }
    const kind = await member.claim.kind.catch((): ServiceKind => {
      // DNS is in trouble. A claim that is in doubt counts, as the weakest.
      member.claim = undefined;
      return 'ExternalName';
    });
    return (
      kind && {
        key: keyOf(metadata),
        namespace: metadata.namespace,
        createdAt: Date.parse(metadata.creationTimestamp),
        isIndirect: kind === 'ExternalName' || member.server.isReferred === true,
        isGuest: member.owner !== undefined,
        arrivedAt: since,
      }
    );
  }

  async #reviewRegularly(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      await sleep(this.#context.clock, REVIEW_MS, signal);
      const members = [...this.#members].filter(([key]) => this.#mayHaveOwner(key));
      if (members.length > 0 && !signal.aborted) await this.#census.take();
      // A broker that stops answering keeps its last verdict.
      await forEachConcurrently(members, REVIEWED_AT_ONCE, ([key, member]) =>
        this.#review(key, member).catch(() => {}),
      );
    }
  }

  async #review(key: string, member: Member): Promise<void> {
    const identity = this.#census.of(key)?.identity;
    const owner = identity ? await this.#judge(key, identity) : member.owner;
    if (owner === member.owner) return;
    member.owner = owner;
    this.#notify(key);
  }

  #notify(key: string): void {
    for (const listener of this.#listeners) listener(key);
  }
}
