// The pool's name, and what must happen to the workload that it replaces.
import { hashOf } from '../../../json/json.ts';
import { LONGEST_NAME } from '../names.ts';
import { beside } from './inputs.ts';
import { ownerOf } from './metadata.ts';
import type { Workload } from './objects.ts';
import { notesOf } from './part.ts';

export interface NameOptions {
  follow?: boolean;
  suffix?: string;
}

type Named = { metadata: { name: string; namespace?: string } };

const FOLLOWING_SUFFIX = '-pool';

export function poolName(
  { metadata: { name } }: Workload,
  { follow, suffix }: NameOptions,
): string {
  if (suffix !== undefined || !follow) return name + (suffix ?? '');
  if (name.length + FOLLOWING_SUFFIX.length <= LONGEST_NAME) return name + FOLLOWING_SUFFIX;
  // Charts cut their names at the limit, and leave no room.
  const end = `-${hashOf(name).slice(0, 6)}${FOLLOWING_SUFFIX}`;
  return name.slice(0, LONGEST_NAME - end.length).replace(/[-.]+$/, '') + end;
}

/** A pool makes a Deployment of its own name. */
export function nameClash(
  name: string,
  workload: Workload,
  workloads: Workload[],
  pools: Named[],
): string | undefined {
  const others = workloads.filter((other) => other.kind === 'Deployment' && other !== workload);
  const isTaken = beside<Named>(workload, [...others, ...pools]).some(
    ({ metadata }) => metadata.name === name,
  );
  const alone = `--workload ${workload.kind.toLowerCase()}/${workload.metadata.name}`;
  return isTaken
    ? `another Deployment or pool is named "${name}"; import this one with ${alone} and another --suffix`
    : undefined;
}

export function cutOverNotes(name: string, workload: Workload, follow: boolean): string[] {
  const { kind, metadata, spec } = workload;
  const owner = ownerOf(workload);
  if (follow) {
    const where = owner === 'Helm' ? " in the chart's values" : '';
    return notesOf(
      spec.replicas !== 0 &&
        `once the pool is Ready, set the ${kind}'s replicas to 0${where}; the ${kind} must stay, since the pool follows its template`,
    );
  }
  return notesOf(
    owner &&
      `${owner} owns this ${kind}, so it would come back if deleted, and this copy misses its upgrades; use --follow`,
    kind === 'Deployment' &&
      name === metadata.name &&
      'the pool starts once the Deployment of this name is deleted; use --suffix to run both for a while',
  );
}
