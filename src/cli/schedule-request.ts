// What `trigger` and `backfill` share: both set one annotation on a CelerySchedule.
import { randomBytes } from 'node:crypto';
import type { Command } from 'commander';
import { describeProblems } from '../api/parse.ts';
import { scheduleKind, type ScheduleSpec } from '../api/schedule.ts';
import { requestIn } from '../api/schedule-requests.ts';
import type { ScheduleResource } from '../fleet/cache/caches.ts';
import { type RawResource, readResource, resourceType } from '../fleet/cache/resource.ts';
import { hasStatus } from '../kube/errors.ts';
import type { ConnectionOptions } from '../kube/transport.ts';
import { sleep, systemClock } from '../time/clock.ts';
import { clientFor, outputOption, withConnectionOptions } from './options.ts';

export interface RequestFlags extends ConnectionOptions {
  namespace?: string;
  output: string;
}

export interface Request {
  annotation: string;
  value: string;
  /** The value that the operator has last taken up. */
  accepted(schedule: ScheduleResource): string | undefined;
  /** Throws if the request makes no sense for this schedule. */
  check?(schedule: ScheduleResource, spec: ScheduleSpec): void;
}

const PATIENCE_MS = 10_000;

export function withRequestOptions(command: Command): Command {
  return withConnectionOptions(command)
    .argument('<name>', 'the CelerySchedule')
    .option('-n, --namespace <name>', "its namespace (default: the context's)")
    .addOption(outputOption('text', 'json'));
}

/** Makes a request differ from an earlier one for the same thing. */
export function nonce(): string {
  return randomBytes(4).toString('hex');
}

/** Never overwrites an earlier request that the operator has yet to see. Returns the UID. */
export async function submit(name: string, flags: RequestFlags, request: Request): Promise<string> {
  const client = clientFor(flags);
  const type = resourceType(scheduleKind);
  const at = { namespace: flags.namespace ?? client.defaultNamespace, name };
  const giveUpAt = systemClock.monotonic() + PATIENCE_MS;
  try {
    for (; systemClock.monotonic() < giveUpAt; await sleep(systemClock, 100)) {
      const raw = await client.get<RawResource>(type, at);
      if (!raw) throw new Error(`namespace ${at.namespace} has no ${type.kind} named ${name}`);
      const schedule = readResource(scheduleKind, raw);
      const { spec, metadata } = schedule;
      if (!spec.ok) throw new Error(`${name} is not valid: ${describeProblems(spec.problems)}`);
      request.check?.(schedule, spec.value);
      const earlier = requestIn(metadata.annotations, request.annotation);
      if (earlier !== undefined && earlier !== request.accepted(schedule)) continue;

      const annotations = { [request.annotation]: request.value };
      const patch = { metadata: { resourceVersion: metadata.resourceVersion, annotations } };
      try {
        await client.mergePatch(type, at, patch);
        return metadata.uid;
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
      }
    }
  } finally {
    client.close();
  }
  throw new Error(
    `an earlier request for ${name} is still waiting; check that the operator runs and that the schedule is Ready`,
  );
}
