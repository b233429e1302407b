import type { PoolSpec } from '../../api/pool.ts';
import { describeBrokerFailure } from '../../fleet/connections/connections.ts';
import type { Failure } from '../../fleet/connections/depth-poller.ts';
import type { Warning } from '../../reasons/warning.ts';

/** These keep the operator from reading a broker, and say nothing of whether workers can use it. */
const OUT_OF_SIGHT = new Set(['UnsupportedTransport', 'IdentityNotAllowed']);

/** A broker's failure is only a warning to a pool that needs no depth. */
export function weighBrokerFailure(
  spec: PoolSpec,
  brokerKey: string,
  failure: Failure | undefined,
): { brokerFailure?: Warning; warnings: Warning[] } {
  if (!failure) return { warnings: [] };
  if (spec.replicas === undefined || !OUT_OF_SIGHT.has(failure.reason)) {
    const [reason, message] = describeBrokerFailure(brokerKey, failure);
    return { brokerFailure: { reason, message }, warnings: [] };
  }
  const [reason, message] = describeBrokerFailure(brokerKey, {
    ...failure,
    message:
      'the operator cannot read it, so this pool runs and drains but cannot scale by itself; keep spec.replicas set',
  });
  return { warnings: [{ reason, message }] };
}
