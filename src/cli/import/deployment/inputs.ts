import type { z } from 'zod';
import { describeProblems, parseField } from '../../../api/parse.ts';
import { canonicalJson, fieldsIn, isObject } from '../../../json/json.ts';
import { workersIn } from '../../../manifests/worker-command.ts';
import { describeObject, type Manifest } from '../../manifests.ts';
import { BUILD_FIRST, withoutKustomized } from './kustomize.ts';
import * as objects from './objects.ts';
import type { Workload } from './objects.ts';

export interface Inputs {
  workloads: Workload[];
  scaledObjects: objects.ScaledObject[];
  authentications: objects.Authentication[];
  autoscalers: objects.Autoscaler[];
  budgets: objects.Budget[];
  networkPolicies: objects.NetworkPolicy[];
  stores: objects.Store[];
  /** What could not be used, and why. */
  lines: string[];
  /** The names of the workloads that an unusable autoscaler is aimed at. */
  unreadTargets: unknown[];
  /** With those that could not be used. */
  workloadCount: number;
}

type Namespaced = { metadata: { namespace?: string } };

const WORKLOAD_KINDS: unknown[] = objects.workload.shape.kind.options;

/** Objects of other kinds are passed over. One that is malformed gets a line, and stops no other. */
export function readInputs(everything: Manifest[]): Inputs {
  const { manifests, lines } = withoutKustomized(everything);
  const unreadTargets: unknown[] = [];
  const skip = ({ file, line, object }: Manifest, why: string): [] => {
    lines.push(`skipped: ${file}:${line}: ${describeObject(object)}: ${why}`);
    const target = fieldsIn(fieldsIn(object.spec).scaleTargetRef);
    unreadTargets.push(target.name ?? target.deploymentName);
    return [];
  };

  const all = <S extends z.ZodType>(schema: S, ...kinds: unknown[]): z.output<S>[] => {
    const found = manifests.filter(({ object }) => kinds.includes(object.kind));
    return [...Map.groupBy(found, identity).values()].flatMap(([first, ...again]) => {
      if (!first) return [];
      const other = again.find(
        ({ object }) => canonicalJson(object) !== canonicalJson(first.object),
      );
      if (other) {
        return skip(
          first,
          `${other.file}:${other.line} differs from it; give only one. If that is a patch, ${BUILD_FIRST}`,
        );
      }
      if (String(first.object.apiVersion).startsWith('keda.k8s.io/')) {
        return skip(first, "it is of KEDA 1, and only KEDA 2's keda.sh is read");
      }
      const parsed = parseField(schema, withoutNulls(first.object), '');
      if (parsed.ok) return [parsed.value];
      const hint = WORKLOAD_KINDS.includes(first.object.kind)
        ? `. If it is a patch, ${BUILD_FIRST}`
        : '';
      return skip(first, describeProblems(parsed.problems) + hint);
    });
  };

  for (const manifest of manifests.filter(isWorkerOfOtherKind)) {
    skip(
      manifest,
      'it runs a worker, but only Deployments and StatefulSets are imported; copy its pod template into a pool',
    );
  }
  const workloads = everything.filter(({ object }) => WORKLOAD_KINDS.includes(object.kind));
  return {
    workloads: all(objects.workload, ...WORKLOAD_KINDS),
    scaledObjects: all(objects.scaledObject, 'ScaledObject'),
    authentications: all(objects.authentication, 'TriggerAuthentication'),
    autoscalers: all(objects.autoscaler, 'HorizontalPodAutoscaler'),
    budgets: all(objects.budget, 'PodDisruptionBudget'),
    networkPolicies: all(objects.networkPolicy, 'NetworkPolicy'),
    stores: all(objects.store, 'ConfigMap', 'Secret'),
    lines,
    unreadTargets,
    workloadCount: new Set(workloads.map(identity)).size,
  };
}

/** An object that names no namespace is applied wherever its companions are. */
export function beside<T extends Namespaced>({ metadata }: Namespaced, candidates: T[]): T[] {
  const { namespace } = metadata;
  return candidates
    .filter((other) => !namespace || (other.metadata.namespace || namespace) === namespace)
    .toSorted(
      (a, b) =>
        Number(b.metadata.namespace === namespace) - Number(a.metadata.namespace === namespace),
    );
}

export function scalerOf<
  T extends Namespaced & { spec: { scaleTargetRef: { kind: string; name: string } } },
>(workload: Workload, scalers: T[]): T | undefined {
  return beside(workload, scalers).find(({ spec: { scaleTargetRef: target } }) => {
    const isOfKind = target.kind.toLowerCase() === workload.kind.toLowerCase();
    return isOfKind && target.name === workload.metadata.name;
  });
}

function identity({ object, file, line }: Manifest): string {
  const { namespace, name = [file, line] } = fieldsIn(object.metadata);
  return JSON.stringify([object.kind, namespace, name]);
}

function isWorkerOfOtherKind({ object }: Manifest): boolean {
  if (!/^(?:DaemonSet|Rollout|DeploymentConfig|ScaledJob)$/.test(String(object.kind))) return false;
  const spec = fieldsIn(object.spec);
  const template = withoutNulls(spec.template ?? fieldsIn(spec.jobTargetRef).template);
  const containers = objects.podTemplate.safeParse(template).data?.spec.containers ?? [];
  return containers.some(({ command, args }) => workersIn({ command, args }).length > 0);
}

/** To Kubernetes a null field is an absent one, and rendered charts are full of them. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== null).map(withoutNulls);
  if (!isObject(value) || JSON.isRawJSON(value)) return value;
  const fields = Object.entries(value).filter(([, child]) => child !== null);
  return Object.fromEntries(fields.map(([name, child]) => [name, withoutNulls(child)]));
}
