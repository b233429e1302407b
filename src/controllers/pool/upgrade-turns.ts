// Pools that a release must roll take turns, so that the cluster has room for their new pods and
// no broker gets all their connections at once.
import { UPGRADING, type Deployment } from '../../fleet/cache/deployment.ts';
import type { Informer } from '../../kube/informer.ts';
import { keyOf } from '../../kube/types.ts';
import type { Clock } from '../../time/clock.ts';

export const POOLS_AT_A_TIME = 3;
/** A Deployment's progress deadline. A pool that takes longer goes on, but holds up no other. */
export const LONGEST_TURN_MS = 600_000;

type Deployments = Pick<Informer<Deployment>, 'inGroup' | 'onChange'>;

/** A turn is an annotation of the Deployment, written with its template, so each leader sees it. */
export class UpgradeTurns {
  readonly #deployments: Deployments;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #revisit: (key: string) => void;
  /** Turns that are being written. */
  readonly #claimed = new Set<string>();
  readonly #waiting = new Set<string>();

  constructor(deployments: Deployments, clock: Pick<Clock, 'now'>, revisit: (key: string) => void) {
    this.#deployments = deployments;
    this.#clock = clock;
    this.#revisit = revisit;
    deployments.onChange((before, after) => {
      if (before?.upgradingSince !== after?.upgradingSince) this.#wake();
    });
  }

  /** When the first of the present turns runs out, of which no watch tells. */
  get reviewAt(): number | undefined {
    const times = [...this.#stored().values()];
    return times.length > 0 ? Math.min(...times) + LONGEST_TURN_MS : undefined;
  }

  /** A pool that is turned down is visited again when a turn ends. */
  claim(key: string): boolean {
    const isFree = this.#isFree();
    (isFree ? this.#claimed : this.#waiting).add(key);
    return isFree;
  }

  /** The write has ended. If it failed, the turn is another pool's. */
  release(key: string): void {
    if (this.#claimed.delete(key)) this.#wake();
  }

  #stored(): Map<string, number> {
    const now = this.#clock.now();
    const turns = new Map<string, number>();
    for (const { metadata, upgradingSince = 0 } of this.#deployments.inGroup(UPGRADING)) {
      // The last leader's clock may have been ahead of ours.
      const lasts = Math.abs(now - upgradingSince) < LONGEST_TURN_MS;
      if (lasts) turns.set(keyOf(metadata), upgradingSince);
    }
    return turns;
  }

  #isFree(): boolean {
    return new Set([...this.#stored().keys(), ...this.#claimed]).size < POOLS_AT_A_TIME;
  }

  /** All of them, since one that has lost its broker or its spec would not take the turn. */
  #wake(): void {
    if (!this.#isFree()) return;
    for (const key of this.#waiting) this.#revisit(key);
    this.#waiting.clear();
  }
}
