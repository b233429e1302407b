import { isObject } from '../../json/json.ts';
import type { Google } from './google.ts';

/** A sample is taken each minute, and shows up to two minutes later. */
const WINDOW_MS = 5 * 60_000;
const METRIC = 'pubsub.googleapis.com/subscription/num_undelivered_messages';

/** The messages that were not acknowledged at that time, held ones among them. */
export interface Sample {
  count: number;
  at: number;
}

/** Undefined if Monitoring has none of the last few minutes. Rejects with a BrokerError. */
export async function latestSample(
  google: Google,
  project: string,
  id: string,
  now: number,
): Promise<Sample | undefined> {
  const query = new URLSearchParams({
    filter: `metric.type = "${METRIC}" AND resource.labels.project_id = "${project}" AND resource.labels.subscription_id = "${id}"`,
    'interval.startTime': new Date(now - WINDOW_MS).toISOString(),
    'interval.endTime': new Date(now).toISOString(),
    view: 'FULL',
  });
  const reply = await google.call({
    service: 'monitoring',
    method: 'GET',
    path: `/v3/projects/${project}/timeSeries?${query.toString()}`,
    permission: 'monitoring.timeSeries.list',
  });
  // Points come newest first.
  const point = dig(reply, 'timeSeries', 0, 'points', 0);
  const count = Number(dig(point, 'value', 'int64Value'));
  const at = Date.parse(String(dig(point, 'interval', 'endTime')));
  return Number.isSafeInteger(count) && count >= 0 && at > 0 ? { count, at } : undefined;
}

function dig(value: unknown, ...steps: (string | number)[]): unknown {
  return steps.reduce((at: unknown, step): unknown => {
    if (typeof step === 'number') return Array.isArray(at) ? at[step] : undefined;
    return isObject(at) ? at[step] : undefined;
  }, value);
}
