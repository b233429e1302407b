import type { PoolSpec } from '../../api/pool.ts';
import { describeBrokerFailure } from '../../fleet/connections/connections.ts';
import type { Failure } from '../../fleet/connections/depth-poller.ts';
import type { Warning } from '../../kube/conditions.ts';

/** These keep the operator from reading a broker, and say nothing of whether workers can use it. */
const OUT_OF_SIGHT = new Set(['UnsupportedTransport', 'IdentityNotAllowed']);

/** A broker's failure is only a warning to a pool that needs no depth. */
export function weighBrokerFailure(
  spec: PoolSpec,
  brokerKey: string,
  failure: Failure | undefined,
): { brokerFailure?: Warning; warnings: Warning[] } {
  if (!failure) return { warnings: [] };
  const isOutOfSight = OUT_OF_SIGHT.has(failure.reason);
  if (spec.replicas === undefined || !(isOutOfSight || failure.isOperatorsAlone)) {
    const [reason, message] = describeBrokerFailure(brokerKey, failure);
    return { brokerFailure: { reason, message }, warnings: [] };
  }
  const [reason, message] = describeBrokerFailure(brokerKey, {
    ...failure,
    message: isOutOfSight
      ? 'the operator cannot read it, so this pool runs and drains but cannot scale by itself; keep spec.replicas set'
      : `the operator cannot read it, which a pool of a fixed size can do without: ${failure.message}`,
  });
  return { warnings: [{ reason, message }] };
}
