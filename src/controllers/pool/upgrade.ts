import { UPGRADING_ANNOTATION, type Deployment } from '../../fleet/cache/deployment.ts';
import { timestamp } from '../../kube/conditions.ts';
import { keyOf, type ObjectName } from '../../kube/types.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Context } from '../context.ts';
import { POOLS_AT_A_TIME, type UpgradeTurns } from './upgrade-turns.ts';

export type UpgradeState = 'Waiting' | 'Rolling';

export const UPGRADING_MESSAGE =
  'This release of the operator replaces older probes, so the pool rolls out new pods and the old ones drain';

export const UPGRADE_WAITING: Warning = {
  reason: 'UpgradeWaiting',
  message: `This release of the operator replaces older probes, in ${POOLS_AT_A_TIME} pools at a time, and this pool waits its turn; to go ahead, run \`kubectl rollout restart\` on its Deployment`,
};

/** What one write of a pool's Deployment does about an upgrade. */
export interface UpgradeStep {
  /** The pod template stays as it is. */
  waits: boolean;
  annotations: Record<string, string>;
}

/** One pool's way through an upgrade that replaces its pods. */
export class PoolUpgrade {
  readonly #context: Context;
  readonly #turns: UpgradeTurns;
  readonly #key: string;
  #waits = false;

  constructor(context: Context, turns: UpgradeTurns, pool: ObjectName) {
    this.#context = context;
    this.#turns = turns;
    this.#key = keyOf(pool);
  }

  get state(): UpgradeState | undefined {
    return this.#isRolling() ? 'Rolling' : this.#waits ? 'Waiting' : undefined;
  }

  get reviewAt(): number | undefined {
    return this.#waits ? this.#turns.reviewAt : undefined;
  }

  /** `isOutdated`: the release is the only reason to replace the pool's pods. */
  async step<T>(
    live: Deployment | undefined,
    isOutdated: boolean,
    write: (step: UpgradeStep) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const begins = isOutdated && this.#turns.claim(this.#key);
    const waits = (this.#waits = isOutdated && !begins);
    const goesOn = live?.isRolledOut ? undefined : live?.upgradingSince;
    const since = begins ? this.#context.clock.now() : goesOn;
    const annotations: UpgradeStep['annotations'] =
      since === undefined ? {} : { [UPGRADING_ANNOTATION]: timestamp(since) };
    const written = await write({ waits, annotations }).finally(() =>
      this.#turns.release(this.#key),
    );
    if (written && begins) this.#tell('Upgrading', UPGRADING_MESSAGE);
    if (written && since === undefined && live?.upgradingSince !== undefined) {
      this.#tell('Upgraded', 'Every pod with an older probe has gone, or is draining');
    }
    return written;
  }

  #isRolling(): boolean {
    return this.#context.caches.deployments.get(this.#key)?.upgradingSince !== undefined;
  }

  #tell(reason: 'Upgrading' | 'Upgraded', message: string): void {
    const { caches, events } = this.#context;
    const resource = caches.pools.get(this.#key);
    if (resource) events.record(caches.pools.type, resource, { type: 'Normal', reason, message });
  }
}
