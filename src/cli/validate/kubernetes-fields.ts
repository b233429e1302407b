// Checks the parts of an object that are Kubernetes' own. The CRD lets a pod template through
// whole, so a mistake in it would show only when the operator writes the Deployment.
import { OPERATOR_NAME } from '../../api/names.ts';
import { childField, type FieldProblem, wrongType } from '../../api/parse.ts';
import { isObject } from '../../json/json.ts';
import POD_FIELDS from './pod-fields.generated.json' with { type: 'json' };
import { meantName } from './spelling.ts';

export interface FieldReview {
  problems: FieldProblem[];
  /** What is allowed, but is probably not what was meant. */
  warnings: FieldProblem[];
}

/** The models do not say which fields are required. These are the ones that people leave out. */
const REQUIRED: Record<string, string[] | undefined> = {
  Container: ['name', 'image'],
  ContainerPort: ['containerPort'],
  EnvVar: ['name'],
  SecretKeySelector: ['name', 'key'],
  ConfigMapKeySelector: ['name', 'key'],
  Volume: ['name'],
  VolumeMount: ['name', 'mountPath'],
};

/** The models call these strings, and enumerations too. */
const QUANTITIES = new Set(['limits', 'requests', 'overhead', 'sizeLimit', 'divisor']);
const QUANTITY = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[KMGTPE]i|[numkMGTPE]|[eE][-+]?\d+)?$/;
const PULL_POLICIES = new Set<unknown>(['', 'Always', 'IfNotPresent', 'Never']);

/** Where a field belongs when its indentation is wrong. */
const PLACES = {
  Container: 'a container',
  PodSpec: "the pod's spec",
  ResourceRequirements: 'resources',
  ObjectMeta: 'metadata',
  EnvVarSource: 'valueFrom',
  SecurityContext: "a container's securityContext",
  PodSecurityContext: "the pod's securityContext",
};

/** Names from Docker, Compose and charts' values. */
const BORROWED = new Map(
  Object.entries({
    entrypoint: 'command',
    cmd: 'command',
    arguments: 'args',
    environment: 'env',
    envVars: 'env',
    env_file: 'envFrom',
    mounts: 'volumeMounts',
    workdir: 'workingDir',
    pullPolicy: 'imagePullPolicy',
  }),
);

const types = new Map<string, Map<string, string>>();

function fieldsOf(type: string): Map<string, string> | undefined {
  const text = (POD_FIELDS as Record<string, string | undefined>)[type];
  if (text !== undefined && !types.has(type)) {
    types.set(type, new Map(text.split(' ').map((pair) => pair.split(':') as [string, string])));
  }
  return types.get(type);
}

/** `type` is a name from the generated table, such as PodTemplateSpec. */
export function checkFields(value: unknown, type: string, field: string, found: FieldReview): void {
  if (value === null || value === undefined) return;
  const expect = (holds: boolean, expected: string): void => {
    if (!holds) found.problems.push({ field, message: wrongType(expected, value) ?? '' });
  };
  const fields = fieldsOf(type);
  if (type.endsWith('[]')) {
    if (!Array.isArray(value)) return expect(false, 'array');
    for (const [index, item] of value.entries()) {
      checkFields(item, type.slice(0, -2), childField(field, index), found);
    }
  } else if (fields || type.endsWith('{}')) {
    if (!isObject(value)) return expect(false, 'object');
    if (fields) return checkObject(value, type, field, found);
    for (const [name, child] of Object.entries(value)) {
      checkFields(child, type.slice(0, -2), childField(field, name), found);
    }
  } else if (type === 'Quantity') {
    if (typeof value === 'number' || JSON.isRawJSON(value)) return;
    if (typeof value === 'string' && QUANTITY.test(value.trim())) return;
    found.problems.push({ field, message: 'must be a quantity, such as 500m, 2 or 512Mi' });
  } else if (type === 'number') {
    expect(typeof value === 'number' || JSON.isRawJSON(value), 'number');
  } else if (type === 'string' || type === 'boolean') {
    expect(typeof value === type, type);
  }
}

function checkObject(
  object: Record<string, unknown>,
  type: string,
  field: string,
  found: FieldReview,
): void {
  const fields = fieldsOf(type) ?? new Map<string, string>();
  for (const [name, child] of Object.entries(object)) {
    const childType = fields.get(name);
    if (childType === undefined) {
      unknownField(name, [...fields.keys()], childField(field, name), found);
    } else {
      const exact = QUANTITIES.has(name) ? childType.replace('string', 'Quantity') : childType;
      checkFields(child, exact, childField(field, name), found);
    }
  }
  const report = (name: string, message: string): void =>
    void found.problems.push({ field: childField(field, name), message });
  for (const name of REQUIRED[type] ?? []) {
    if ((object[name] ?? '') === '') report(name, 'is required');
  }
  if (type === 'EnvVar' && object.value && object.valueFrom) {
    report('valueFrom', 'set value or valueFrom, not both');
  }
  if (type === 'Container' && !PULL_POLICIES.has(object.imagePullPolicy ?? '')) {
    report('imagePullPolicy', 'must be one of Always, IfNotPresent, Never');
  }
  if (type === 'PodSpec') checkPod(object, field, found);
}

function unknownField(name: string, known: string[], field: string, found: FieldReview): void {
  const meant = meantName(name, known) ?? known.find((one) => one === BORROWED.get(name));
  const place = Object.entries(PLACES).find(([type]) => fieldsOf(type)?.has(name))?.[1];
  if (meant) {
    found.problems.push({ field, message: `unknown field; did you mean ${meant}?` });
  } else if (place) {
    found.problems.push({ field, message: `unknown field here; it belongs in ${place}` });
  } else {
    const message = 'unknown field; remove it, unless it is new in your version of Kubernetes';
    found.warnings.push({ field, message });
  }
}

function checkPod(pod: Record<string, unknown>, field: string, { problems }: FieldReview): void {
  const items = (parent: Record<string, unknown>, name: string, at: string) =>
    (Array.isArray(parent[name]) ? (parent[name] as unknown[]) : []).flatMap((item, index) =>
      isObject(item) ? [{ item, at: `${at}.${name}[${index}]` }] : [],
    );
  const containers = [...items(pod, 'initContainers', field), ...items(pod, 'containers', field)];
  const volumes = items(pod, 'volumes', field);
  for (const list of [containers, volumes]) {
    const seen = new Set<unknown>();
    for (const { item, at } of list) {
      if (item.name && seen.has(item.name)) {
        problems.push({ field: `${at}.name`, message: 'is used twice in this pod; rename one' });
      }
      seen.add(item.name);
    }
  }
  const mountable = new Set(volumes.map(({ item }) => item.name));
  for (const { item, at } of containers.flatMap((one) => items(one.item, 'volumeMounts', one.at))) {
    // The operator adds volumes of its own.
    if (typeof item.name !== 'string' || item.name.startsWith(OPERATOR_NAME)) continue;
    if (!mountable.has(item.name)) {
      problems.push({ field: `${at}.name`, message: "must name one of the pod's volumes" });
    }
  }
  if ((pod.restartPolicy || 'Always') !== 'Always') {
    const message = 'must be Always, as in any Deployment; remove it';
    problems.push({ field: `${field}.restartPolicy`, message });
  }
}
