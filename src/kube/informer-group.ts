import type { Logger } from '../telemetry/log.ts';
import type { FirstListBarrier, Informer } from './informer.ts';

type Member = Pick<Informer<never>, 'scopes' | 'run' | 'refusal'>;

interface Scope {
  shown: boolean;
  forbidden: boolean;
  /** The lists that wait may be as old as the refusal. */
  stale: boolean;
  waiting: { show: () => void; resolve: (shown: boolean) => void }[];
}

/**
 * Runs informers over the same namespaces. Each namespace shows in all of them at once, so that
 * nobody acts on a part of it, and one that may not be read holds up no other.
 */
export class InformerGroup implements FirstListBarrier {
  readonly #members: Member[];
  readonly #log: Logger;
  readonly #scopes = new Map<string, Scope>();
  readonly #synced = Promise.withResolvers<void>();

  constructor(members: Member[], log: Logger) {
    this.#members = members;
    this.#log = log;
    for (const name of members[0]?.scopes ?? []) {
      this.#scopes.set(name, { shown: false, forbidden: false, stale: false, waiting: [] });
    }
  }

  /** Resolves once each namespace is listed or forbidden, and at least one is listed. */
  get synced(): Promise<void> {
    return this.#synced.promise;
  }

  /** Whether each namespace is being followed, by every informer. */
  health(): { namespace: string; up: boolean }[] {
    return [...this.#scopes].map(([namespace, { shown }]) => ({
      namespace,
      up: shown && this.#members.every((member) => member.refusal(namespace) === undefined),
    }));
  }

  /** Until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => {
      for (const { waiting } of this.#scopes.values())
        for (const { resolve } of waiting) resolve(false);
    });
    await Promise.all(this.#members.map((member) => member.run(this, signal)));
  }

  pass(name: string, show: () => void): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const scope = this.#scope(name);
    if (scope.waiting.push({ show, resolve }) < this.#members.length) return promise;

    scope.shown = !scope.stale;
    scope.stale = false;
    for (const list of scope.waiting.splice(0)) {
      if (scope.shown) list.show();
      list.resolve(scope.shown);
    }
    if (scope.shown && scope.forbidden && name) {
      this.#log.info('Serving a namespace that could not be read', { namespace: name });
    }
    this.#review();
    return promise;
  }

  noteForbidden(name: string): void {
    const scope = this.#scope(name);
    if (scope.shown) return;
    if (!scope.forbidden && name) {
      this.#log.error('A namespace is not served until it can be read', {
        namespace: name,
        hint: "restore it and the operator's Role in it, or take it out of watchNamespaces",
      });
    }
    scope.forbidden = scope.stale = true;
    this.#review();
  }

  #review(): void {
    const scopes = [...this.#scopes.values()];
    const isSettled = scopes.every(({ shown, forbidden }) => shown || forbidden);
    if (isSettled && scopes.some(({ shown }) => shown)) this.#synced.resolve();
  }

  #scope(name: string): Scope {
    const scope = this.#scopes.get(name);
    if (!scope) throw new Error('the informers of a group must have the same namespaces');
    return scope;
  }
}
