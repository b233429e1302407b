import { isDeepStrictEqual } from 'node:util';
import { brokerKind, type BrokerSpec } from '../../../api/broker.ts';
import { API_VERSION } from '../../../api/names.ts';
import { describeProblems } from '../../../api/parse.ts';
import { poolKind } from '../../../api/pool.ts';
import { commandWords } from '../../../manifests/worker-command.ts';
import { validateObject } from '../../validate/object.ts';
import { findBroker } from './broker.ts';
import type { Container, Deployment, Inputs } from './inputs.ts';
import { findWorker, fromTemplate } from './pod.ts';
import { fromAutoscaler, fromReplicas, fromScaledObject, type Part } from './scaling.ts';

export interface ConvertOptions {
  /** An existing CeleryBroker to use, in place of writing one. */
  broker?: string;
  suffix?: string;
}

export interface Conversion {
  manifests: object[];
  /** What differs, and what was left out. */
  lines: string[];
  pools: number;
}

interface NamedBroker {
  namespace?: string;
  name: string;
  spec: BrokerSpec;
}

export function convertDeployments(inputs: Inputs, options: ConvertOptions): Conversion {
  const result: Conversion = { manifests: [], lines: [], pools: 0 };
  const brokers: NamedBroker[] = [];
  for (const deployment of inputs.deployments) {
    const label = JSON.stringify(deployment.metadata.name);
    const worker = findWorker(deployment) ?? presumedWorker(deployment, inputs);
    if (!worker) {
      result.lines.push(
        `left out: ${label}: no container runs "celery worker"; if one does, import this Deployment alone`,
      );
      continue;
    }
    const known = brokers.length;
    const parts = [
      brokerPart(deployment, worker, inputs, options, brokers),
      scalingPart(deployment, inputs),
      budgetPart(deployment, inputs),
      fromTemplate(deployment, worker),
    ];
    const { name, namespace, labels } = deployment.metadata;
    const spec = Object.fromEntries(parts.flatMap(({ fields }) => Object.entries(fields)));
    const manifests = [
      ...brokers
        .slice(known)
        .map(({ spec: broker, ...metadata }) => manifest(brokerKind.kind, metadata, broker)),
      manifest(poolKind.kind, { name: name + (options.suffix ?? ''), namespace, labels }, spec),
    ];
    const problems = manifests.flatMap(validateObject);
    if (problems.length > 0) {
      brokers.length = known;
      result.lines.push(`left out: ${label}: ${describeProblems(problems)}`);
      continue;
    }
    const notes = [
      ...(findWorker(deployment)
        ? []
        : [`container "${worker.name}" is taken to be the Celery worker`]),
      ...(options.suffix
        ? []
        : [
            'the pool starts once the Deployment of this name is deleted; use --suffix to run both for a while',
          ]),
      ...parts.flatMap((part) => part.notes),
    ];
    result.manifests.push(...manifests);
    result.lines.push(...[...new Set(notes)].map((note) => `note: ${label}: ${note}`));
    result.pools++;
  }
  return result;
}

/** A worker may be started by a script or by the image. Asking for it alone, or scaling it by KEDA, says that it is one. */
function presumedWorker(deployment: Deployment, inputs: Inputs): Container | undefined {
  const [first] = deployment.spec.template.spec.containers;
  const otherRole =
    first && commandWords(first).some((word) => word === 'beat' || word === 'flower');
  const pointedAt = inputs.deployments.length === 1 || scalerOf(deployment, inputs.scaledObjects);
  return pointedAt && !otherRole ? first : undefined;
}

function brokerPart(
  deployment: Deployment,
  worker: Container,
  inputs: Inputs,
  options: ConvertOptions,
  brokers: NamedBroker[],
): Part {
  if (options.broker !== undefined) return { fields: { broker: options.broker }, notes: [] };
  const spec = findBroker(worker, scalerOf(deployment, inputs.scaledObjects));
  if (!spec) {
    const note =
      'its manifest does not show the broker URL, so it uses the CeleryBroker "default": check that one, or write it';
    return { fields: {}, notes: [note] };
  }
  const { namespace } = deployment.metadata;
  const neighbours = brokers.filter((broker) => broker.namespace === namespace);
  let broker = neighbours.find((other) => isDeepStrictEqual(other.spec, spec));
  if (!broker) {
    broker = {
      name: neighbours.length === 0 ? 'default' : `broker-${neighbours.length + 1}`,
      namespace,
      spec,
    };
    brokers.push(broker);
  }
  const notes = [
    "if the app sets broker_transport_options, copy them to the CeleryBroker's transportOptions",
  ];
  if (spec.url?.includes('@'))
    notes.push('the broker URL holds credentials; move it to a Secret and use urlFrom');
  return { fields: { broker: broker.name }, notes };
}

function scalingPart(deployment: Deployment, inputs: Inputs): Part {
  // KEDA makes an autoscaler of its own, which a dump of the namespace holds too.
  const scaledObject = scalerOf(deployment, inputs.scaledObjects);
  if (scaledObject) return fromScaledObject(scaledObject);
  const autoscaler = scalerOf(deployment, inputs.autoscalers);
  return autoscaler ? fromAutoscaler(autoscaler) : fromReplicas(deployment.spec.replicas);
}

function budgetPart(deployment: Deployment, { budgets }: Inputs): Part {
  const labels = deployment.spec.template.metadata?.labels ?? {};
  const budget = budgets.find(
    (candidate) =>
      sameNamespace(candidate, deployment) &&
      candidate.spec.selector?.matchLabels &&
      Object.entries(candidate.spec.selector.matchLabels).every(
        ([key, value]) => labels[key] === value,
      ),
  );
  if (!budget) return { fields: {}, notes: [] };
  const note = `PodDisruptionBudget "${budget.metadata.name}" covers these pods, so the pool makes none`;
  return { fields: { disruptionBudget: { enabled: false } }, notes: [note] };
}

type Namespaced = { metadata: { namespace?: string } };

function scalerOf<
  T extends Namespaced & { spec: { scaleTargetRef: { kind: string; name: string } } },
>(deployment: Deployment, scalers: T[]): T | undefined {
  return scalers.find((scaler) => {
    const { kind, name } = scaler.spec.scaleTargetRef;
    return (
      kind.toLowerCase() === 'deployment' &&
      name === deployment.metadata.name &&
      sameNamespace(scaler, deployment)
    );
  });
}

/** An object that names no namespace is applied wherever its companions are. */
function sameNamespace(a: Namespaced, b: Namespaced): boolean {
  return (
    !a.metadata.namespace || !b.metadata.namespace || a.metadata.namespace === b.metadata.namespace
  );
}

function manifest(kind: string, metadata: object, spec: object): Record<string, unknown> {
  // Through JSON, to drop the fields that are undefined.
  return JSON.parse(JSON.stringify({ apiVersion: API_VERSION, kind, metadata, spec })) as Record<
    string,
    unknown
  >;
}
