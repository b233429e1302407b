import type { CoreV1Event, V1Lease } from '@kubernetes/client-node';
import type { z } from 'zod';
import { brokerKind } from '../../api/broker.ts';
import type { Kind } from '../../api/kind.ts';
import { API_VERSION, LEASE_LABEL } from '../../api/names.ts';
import { poolKind } from '../../api/pool.ts';
import { queueKind } from '../../api/queue.ts';
import { scheduleKind } from '../../api/schedule.ts';
import {
  readResource,
  resourceType,
  type RawResource,
  type Resource,
} from '../../fleet/cache/resource.ts';
import type { KubeClient } from '../../kube/client.ts';
import { hasStatus } from '../../kube/errors.ts';
import { EVENTS, LEASES, NAMESPACES, type Stored } from '../../kube/types.ts';
import { listAll } from './list-all.ts';
import { readPods } from './pods.ts';
import { recentEvents } from './recent-events.ts';
import type { Report, Warning } from './report.ts';
import { aroundPool, summarise, type Resources } from './summarise.ts';

export interface Scope {
  /** Absent: all of them. */
  namespace?: string;
  pool?: string;
}

/** On top of the Lease's own duration, since this clock is not the operator's. */
const CLOCK_SKEW_MS = 60_000;

/** It only ever gets and lists. */
export async function gather(client: KubeClient, scope: Scope, now: number): Promise<Report> {
  const notes: string[] = [];
  const [all, events, leaderless] = await Promise.all([
    readResources(client, scope, notes),
    readEvents(client, scope).catch(unlessForbidden),
    checkLeader(client, now).catch(unlessForbidden),
  ]);
  if (Object.values(all).flat().length === 0) await requireNamespace(client, scope);
  const pool = all.pools.find(({ metadata }) => metadata.name === scope.pool);
  if (scope.pool !== undefined && !pool) {
    const missing = `namespace ${scope.namespace} has no ${poolKind.kind} named ${scope.pool}`;
    throw new Error(notes.find((note) => note.includes(poolKind.plural)) ?? missing);
  }
  const shown = pool ? aroundPool(all, pool) : all;
  const report = summarise(shown, now);
  const pods = pool && (await readPods(client, pool.metadata));
  const recent = recentEvents(events, shown, now);
  return {
    ...report,
    pods: pods?.pods,
    warnings: [...leaderless, ...report.warnings, ...recent],
    notes: [...notes.toSorted(), ...(pods?.notes ?? [])],
  };
}

/** A list in a namespace that does not exist is simply empty. */
async function requireNamespace(client: KubeClient, { namespace: name }: Scope): Promise<void> {
  if (name === undefined) return;
  const found = await client.get(NAMESPACES, { name }).catch(unlessForbidden);
  if (!found) throw new Error(`namespace ${name} does not exist; check -n and --context`);
}

/** For what adds to the picture, and what many readers may not see. */
function unlessForbidden(error: unknown): never[] {
  if (hasStatus(error, 403)) return [];
  throw error;
}

async function readResources(
  client: KubeClient,
  { namespace }: Scope,
  notes: string[],
): Promise<Resources> {
  const refusals: unknown[] = [];
  async function read<Spec extends z.ZodType, Status extends z.ZodType>(
    kind: Kind<Spec, Status>,
  ): Promise<Resource<z.output<Spec>, z.output<Status>>[]> {
    try {
      const found = await listAll<RawResource>(client, resourceType(kind), { namespace });
      return found.map((raw) => readResource(kind, raw));
    } catch (error) {
      if (hasStatus(error, 404)) {
        throw new Error("this cluster does not have the operator's CRDs", { cause: error });
      }
      if (!hasStatus(error, 403)) throw error;
      refusals.push(error);
      notes.push(`You may not list ${kind.plural} in ${namespace ?? 'all namespaces'}.`);
      return [];
    }
  }
  const lists = await Promise.all([
    read(brokerKind),
    read(queueKind),
    read(poolKind),
    read(scheduleKind),
  ]);
  if (refusals.length === lists.length) throw refusals[0];
  const [brokers, queues, pools, schedules] = lists;
  return { brokers, queues, pools, schedules };
}

function readEvents(client: KubeClient, { namespace }: Scope): Promise<Stored<CoreV1Event>[]> {
  const fieldSelector = `type=Warning,involvedObject.apiVersion=${API_VERSION}`;
  return listAll(client, EVENTS, { namespace, fieldSelector });
}

async function checkLeader(client: KubeClient, now: number): Promise<Warning[]> {
  const leases = await listAll<Stored<V1Lease>>(client, LEASES, { labelSelector: LEASE_LABEL });
  return leaderWarnings(leases, now);
}

export function leaderWarnings(leases: Pick<Stored<V1Lease>, 'spec'>[], now: number): Warning[] {
  const isHeld = leases.some(({ spec }) => {
    const heldForMs = (spec?.leaseDurationSeconds ?? 0) * 1000 + CLOCK_SKEW_MS;
    return spec?.holderIdentity && now - Date.parse(spec.renewTime ?? '') < heldForMs;
  });
  const message =
    'No operator holds a Lease, so nothing scales or is sent, and the figures here are old';
  return isHeld ? [] : [{ kind: 'Operator', reason: 'NoLeader', message }];
}
