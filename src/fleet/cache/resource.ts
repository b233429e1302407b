import type { z } from 'zod';
import type { Kind } from '../../api/kind.ts';
import { API_VERSION } from '../../api/names.ts';
import { describeProblems, parseField, type FieldProblem, type Parsed } from '../../api/parse.ts';
import { hashOf } from '../../json/json.ts';
import { stalled, type ConditionDraft } from '../../kube/conditions.ts';
import type { KubeObject, Metadata, ResourceType } from '../../kube/types.ts';

/** One of our resources as the API server has it. */
export interface RawResource extends KubeObject {
  spec?: unknown;
  status?: unknown;
}

/** One of our resources in a cache: checked, and with its defaults. */
export interface Resource<Spec, Status> extends KubeObject {
  spec: Parsed<Spec>;
  status?: Status;
}

const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';
const REVISION = 'deployment.kubernetes.io/revision';

export function resourceType({ kind, plural }: Kind): ResourceType {
  return { apiVersion: API_VERSION, kind, plural };
}

export function readResource<Spec extends z.ZodType, Status extends z.ZodType>(
  kind: Kind<Spec, Status>,
  { metadata, spec, status }: RawResource,
): Resource<z.output<Spec>, z.output<Status>> {
  return {
    metadata: leanMetadata(metadata),
    spec: parseField(kind.spec, spec, 'spec'),
    status: readStatus(kind.status, status),
  };
}

/** One that has been edited into nonsense counts as absent, and is written anew. */
function readStatus<S extends z.ZodType>(schema: S, status: unknown): z.output<S> | undefined {
  const parsed = parseField(schema, status, 'status');
  return parsed.ok ? parsed.value : undefined;
}

/** Without the two records of earlier writes, which are most of an object's size. */
export function leanMetadata({ managedFields: _, ...metadata }: Metadata): Metadata {
  const { [LAST_APPLIED]: _applied, ...annotations } = metadata.annotations ?? {};
  return { ...metadata, annotations };
}

/** Changes with any edit of an object that a pool owns. */
export function fingerprintOf(metadata: Metadata, spec: object | undefined): string {
  const { [REVISION]: _, ...annotations } = metadata.annotations ?? {};
  return hashOf([metadata.labels, annotations, metadata.ownerReferences, spec]);
}

export function invalidSpec(problems: FieldProblem[]): ConditionDraft[] {
  return stalled('InvalidSpec', describeProblems(problems));
}

/** False for a change of status alone, such as our own writes. */
export function specChanged(
  before: KubeObject | undefined,
  after: KubeObject | undefined,
): boolean {
  const [a, b] = [before?.metadata, after?.metadata];
  return a?.uid !== b?.uid || a?.generation !== b?.generation;
}
