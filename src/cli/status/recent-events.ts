import type { CoreV1Event } from '@kubernetes/client-node';
import type { Stored } from '../../kube/types.ts';
import { isIncident } from '../../reasons/incidents.ts';
import type { Warning } from './report.ts';
import type { Resources } from './summarise.ts';

export const RECENT_MINUTES = 15;
const MOST_SHOWN = 10;

/**
 * What happened lately, such as abandoned tasks. Newest first. An Event that only announced a
 * condition is left out: the condition shows it if it still holds.
 */
export function recentEvents(
  events: Stored<CoreV1Event>[],
  { brokers, queues, pools, schedules }: Resources,
  now: number,
): Warning[] {
  const all = [...brokers, ...queues, ...pools, ...schedules];
  const uids = new Set(all.map(({ metadata }) => metadata.uid));
  const recent = events
    .filter(
      ({ involvedObject, reason = '' }) => uids.has(involvedObject.uid ?? '') && isIncident(reason),
    )
    .map(
      ({ involvedObject: { kind = '', namespace, name }, reason = '', message = '', ...event }) => {
        const time = event.lastTimestamp ?? event.metadata.creationTimestamp;
        return { kind, namespace, name, reason, message, time };
      },
    )
    .filter(({ time }) => now - Date.parse(time) < RECENT_MINUTES * 60_000)
    .toSorted((a, b) => b.time.localeCompare(a.time));
  const alike = Map.groupBy(recent, ({ time: _, ...event }) => JSON.stringify(event));
  return [...alike.values()].flatMap((same) => same.slice(0, 1)).slice(0, MOST_SHOWN);
}
