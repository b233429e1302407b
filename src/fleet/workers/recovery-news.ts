import { isDeepStrictEqual } from 'node:util';
import type { Warning } from '../../reasons/warning.ts';

export interface PoolRecovery {
  /** Of the queues that have any. Absent until they have been counted. */
  setAside?: { queue: string; tasks: number }[];
  /** Why dead workers' tasks cannot be returned. */
  warning?: Warning;
}

/** What the recovery controller has found, for pools' status and for metrics. */
export class RecoveryNews {
  readonly #pools = new Map<string, PoolRecovery>();
  readonly #brokers = new Map<string, Warning>();
  readonly #poolListeners: ((poolKey: string) => void)[] = [];
  readonly #brokerListeners: ((brokerKey: string) => void)[] = [];
  readonly #lossListeners: ((poolKey: string) => void)[] = [];

  onPoolChange(listener: (poolKey: string) => void): void {
    this.#poolListeners.push(listener);
  }

  onBrokerChange(listener: (brokerKey: string) => void): void {
    this.#brokerListeners.push(listener);
  }

  /** Hears of each worker that died with tasks in hand. */
  onLoss(listener: (poolKey: string) => void): void {
    this.#lossListeners.push(listener);
  }

  ofPool(poolKey: string): PoolRecovery {
    return this.#pools.get(poolKey) ?? {};
  }

  /** Why its revocations are not heard. */
  ofBroker(brokerKey: string): Warning | undefined {
    return this.#brokers.get(brokerKey);
  }

  updatePool(poolKey: string, change: PoolRecovery): void {
    const before = this.ofPool(poolKey);
    const after = { setAside: before.setAside, warning: before.warning, ...change };
    this.#pools.set(poolKey, after);
    const isSame = isDeepStrictEqual(
      [before.setAside, before.warning],
      [after.setAside, after.warning],
    );
    if (!isSame) for (const listener of this.#poolListeners) listener(poolKey);
  }

  forgetPool(poolKey: string): void {
    this.#pools.delete(poolKey);
  }

  setBroker(brokerKey: string, warning: Warning | undefined): void {
    if (isDeepStrictEqual(this.#brokers.get(brokerKey), warning)) return;
    if (warning) this.#brokers.set(brokerKey, warning);
    else this.#brokers.delete(brokerKey);
    for (const listener of this.#brokerListeners) listener(brokerKey);
  }

  noteLoss(poolKey: string): void {
    for (const listener of this.#lossListeners) listener(poolKey);
  }
}
