import { brokerKind } from '../../../api/broker.ts';
import { API_VERSION } from '../../../api/names.ts';
import { describeProblems } from '../../../api/parse.ts';
import { poolKind } from '../../../api/pool.ts';
import { parseJson } from '../../../json/json.ts';
import { validateObject } from '../../validate/object.ts';
import { namedBroker, type NamedBroker } from './broker-list.ts';
import { findBroker, type BrokerOptions } from './broker.ts';
import { cutOverNotes, nameClash, poolName, type NameOptions } from './cut-over.ts';
import type { Inputs } from './inputs.ts';
import { metadataPart, poolLabels } from './metadata.ts';
import { budgetPart, networkNotes } from './neighbours.ts';
import type { Workload } from './objects.ts';
import type { Part } from './part.ts';
import { podPart } from './pod.ts';
import { recognise, type Worker } from './recognise.ts';
import { scalingPart } from './scaling.ts';
import { queueTriggers, type QueueTrigger } from './triggers.ts';
import { optionsPart } from './worker-options.ts';

export interface ConvertOptions extends BrokerOptions, NameOptions {
  /** An existing CeleryBroker to use, in place of writing one. */
  broker?: string;
  brokerName?: string;
  /** Only these, each as NAME or KIND/NAME. */
  workload?: string[];
  container?: string;
}

export interface Conversion {
  manifests: object[];
  /** What differs, and what was left out. */
  lines: string[];
  pools: number;
  /** The workloads that were to be imported. */
  total: number;
}

interface Written {
  brokers: NamedBroker[];
  pools: { metadata: { name: string; namespace?: string } }[];
}

const MOST_BYSTANDER_LINES = 4;
const EVERY_POOL =
  "note: a pool's pods get a sidecar and the probe, which drains the worker, hands back prefetched tasks that wait and recovers those of dead workers; see docs/moving-from-keda.md";

export function convertWorkloads(inputs: Inputs, options: ConvertOptions): Conversion {
  const chosen = choose(inputs, options.workload);
  const written: Written = { brokers: [], pools: [] };
  const manifests: object[] = [];
  const lines = [...inputs.lines];
  const bystanders: { label: string; line: string }[] = [];
  const named = options.workload !== undefined;
  for (const workload of chosen) {
    const label = labelOf(workload, chosen);
    const worker = recognise(workload, inputs, { named, container: options.container });
    const result = 'leftOut' in worker ? worker : convert(worker, inputs, options, written);
    if ('leftOut' in result) {
      const line = `left out: ${label}: ${result.leftOut}`;
      if ('isBystander' in result && result.isBystander) bystanders.push({ label, line });
      else lines.push(line);
    } else {
      manifests.push(...result.manifests);
      lines.push(...[...new Set(result.notes)].map((note) => `note: ${label}: ${note}`));
    }
  }
  lines.unshift(...summarised(bystanders));
  const pools = written.pools.length;
  if (pools > 0) lines.push(EVERY_POOL);
  return { manifests, lines, pools, total: named ? chosen.length : inputs.workloadCount };
}

/** A large chart has dozens, which would bury the lines that matter. */
function summarised(bystanders: { label: string; line: string }[]): string[] {
  if (bystanders.length <= MOST_BYSTANDER_LINES) return bystanders.map(({ line }) => line);
  const labels = bystanders.map(({ label }) => label).join(', ');
  return [
    `left out: ${labels}: none shows a Celery worker; take one that has it with --workload NAME`,
  ];
}

function choose({ workloads, lines }: Inputs, names: string[] | undefined): Workload[] {
  if (!names) return workloads;
  const answersTo = ({ kind, metadata }: Workload, name: string): boolean =>
    [metadata.name, `${kind.toLowerCase()}/${metadata.name}`].includes(name.toLowerCase());
  const unknown = names.find((name) => !workloads.some((workload) => answersTo(workload, name)));
  if (unknown !== undefined) {
    const known = workloads.map(({ metadata }) => metadata.name).join(', ') || 'none';
    const problem = `--workload ${unknown}: no Deployment or StatefulSet has that name; the input has ${known}`;
    throw new Error([problem, ...lines].join('\n'));
  }
  return workloads.filter((workload) => names.some((name) => answersTo(workload, name)));
}

function labelOf({ kind, metadata: { name, namespace } }: Workload, all: Workload[]): string {
  const isShared = all.filter(({ metadata }) => metadata.name === name).length > 1;
  return JSON.stringify(isShared ? [namespace ?? [], kind, name].flat().join('/') : name);
}

function convert(
  worker: Worker,
  inputs: Inputs,
  options: ConvertOptions,
  written: Written,
): { manifests: object[]; notes: string[] } | { leftOut: string } {
  const { workload } = worker;
  const { follow = false } = options;
  const name = poolName(workload, options);
  const clash = nameClash(name, workload, inputs.workloads, written.pools);
  if (clash) return { leftOut: clash };

  const triggers = queueTriggers(workload, inputs);
  const { added, ...broker } = brokerPart(worker, triggers, inputs, options, written.brokers);
  const parts = [
    broker,
    optionsPart(worker, triggers, follow),
    scalingPart(workload, inputs, follow),
    budgetPart(workload, inputs, follow),
    metadataPart(workload, follow),
    podPart(worker, follow),
  ];
  const { namespace } = workload.metadata;
  const metadata = { name, namespace, labels: poolLabels(workload, follow) };
  const spec = Object.fromEntries(parts.flatMap(({ fields }) => Object.entries(fields)));
  const manifests = [
    ...(added ? [manifest(brokerKind.kind, { name: added.name, namespace }, added.spec)] : []),
    manifest(poolKind.kind, metadata, spec),
  ];
  const problems = manifests.flatMap(validateObject);
  if (problems.length > 0) return { leftOut: describeProblems(problems) };

  if (added) written.brokers.push(added);
  written.pools.push({ metadata });
  const notes = [
    ...worker.notes,
    ...cutOverNotes(name, workload, follow),
    ...parts.flatMap((part) => part.notes),
    ...networkNotes(workload, inputs),
  ];
  return { manifests, notes };
}

function brokerPart(
  worker: Worker,
  triggers: QueueTrigger[],
  { stores }: Inputs,
  options: ConvertOptions,
  written: NamedBroker[],
): Part & { added?: NamedBroker } {
  if (options.broker !== undefined) {
    const note = `the workers get the URL of CeleryBroker "${options.broker}" in place of their own, unless it has configureWorkers: false`;
    return { fields: { broker: options.broker }, notes: [note] };
  }
  const { name, namespace } = worker.workload.metadata;
  const found = findBroker(worker, triggers, stores, options);
  if ('unsure' in found) {
    // Not `default`, which may be another app's, and would take these workers with it.
    const notes = [
      found.unsure,
      `NO BROKER is written, and the pool waits for a CeleryBroker "${name}": write that, or import again with --broker-url or --broker`,
    ];
    return { fields: { broker: name }, notes };
  }
  const broker = namedBroker(found.spec, namespace, written, options.brokerName);
  if (written.includes(broker)) return { fields: { broker: broker.name }, notes: [] };
  const naming =
    broker.name === 'default'
      ? ''
      : '; schedules and queues must name it, unless you add --broker-name default';
  const note = `CeleryBroker "${broker.name}" is from ${found.origin}${naming}`;
  return { fields: { broker: broker.name }, notes: [note, ...found.notes], added: broker };
}

function manifest(kind: string, metadata: object, spec: object): Record<string, unknown> {
  // Through JSON, to drop the fields that are undefined.
  const text = JSON.stringify({ apiVersion: API_VERSION, kind, metadata, spec });
  return parseJson(text) as Record<string, unknown>;
}
