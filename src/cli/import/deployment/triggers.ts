// What KEDA's queue triggers say of a workload's broker.
import type { KedaParameters } from '../../../brokers/broker-type.ts';
import { kedaTrigger } from '../../../brokers/table.ts';
import { escapeDollars } from '../../../manifests/expansion.ts';
import { Environment, knownText, plainText, type Piece } from './environment.ts';
import { beside, scalerOf, type Inputs } from './inputs.ts';
import type { Trigger, Workload } from './objects.ts';

export interface QueueTrigger {
  type: string;
  queue?: string;
  url?: Piece[];
  transportOptions: Record<string, string>;
  /** Why the URL cannot be told, where that can be mended. */
  lacks?: string;
}

const REFERENCE_FIELDS = ['secretTargetRef', 'configMapTargetRef', 'env'];

export function queueTriggers(workload: Workload, inputs: Inputs): QueueTrigger[] {
  const { triggers = [], scaleTargetRef } = scalerOf(workload, inputs.scaledObjects)?.spec ?? {};
  const { containers } = workload.spec.template.spec;
  const container =
    containers.find(({ name }) => name === scaleTargetRef?.envSourceContainerName) ?? containers[0];
  return triggers.flatMap((trigger) => {
    const reader = kedaTrigger(trigger.type);
    if (!reader || !container) return [];
    const environment = new Environment(container, workload, inputs.stores);
    const { texts, lacks } = authenticated(trigger, environment, workload, inputs);
    const parameters = parametersOf(trigger, texts, environment);
    const text = lacks ? undefined : reader.url(parameters);
    const url = text === undefined ? undefined : environment.resolve(text);
    const options = Object.entries(reader.transportOptions?.(parameters) ?? {});
    return {
      type: trigger.type,
      queue: reader.queue(parameters),
      url: /^https?:/.test(knownText(url?.slice(0, 1)) ?? '') ? undefined : url,
      transportOptions: Object.fromEntries(options.flatMap(([k, v]) => (v ? [[k, v]] : []))),
      lacks,
    };
  });
}

/** The TriggerAuthentication's parameters. Those that are stored become variables. */
function authenticated(
  { authenticationRef: reference }: Trigger,
  environment: Environment,
  workload: Workload,
  inputs: Inputs,
): { texts: Map<string, string>; lacks?: string } {
  const texts = new Map<string, string>();
  if (!reference) return { texts };
  const title = `${reference.kind} "${reference.name}"`;
  if (reference.kind !== 'TriggerAuthentication') {
    return { texts, lacks: `the Secrets of ${title} are in KEDA's namespace` };
  }
  const { spec } =
    beside(workload, inputs.authentications).find(
      ({ metadata }) => metadata.name === reference.name,
    ) ?? {};
  if (!spec) return { texts, lacks: `${title} is not in the input` };
  const elsewhere = Object.keys(spec).find(
    (field) => !REFERENCE_FIELDS.includes(field) && field !== 'podIdentity',
  );
  if (elsewhere || spec.env.some(({ containerName }) => containerName)) {
    return { texts, lacks: `${title} uses ${elsewhere ?? 'containerName'}, which is not read` };
  }

  for (const { parameter, name } of spec.env) texts.set(parameter, `$(${name})`);
  for (const [field, references] of [
    ['configMapKeyRef', spec.configMapTargetRef],
    ['secretKeyRef', spec.secretTargetRef],
  ] as const) {
    for (const { parameter, name, key } of references) {
      const variable = `KEDA_${parameter.toUpperCase()}`;
      environment.set({ name: variable, valueFrom: { [field]: { name, key } } });
      texts.set(parameter, `$(${variable})`);
    }
  }
  return { texts };
}

function parametersOf(
  { metadata = {} }: Trigger,
  texts: Map<string, string>,
  environment: Environment,
): KedaParameters {
  const text = (name: string): string | undefined => {
    const variable = metadata[`${name}FromEnv`];
    const literal = escapeDollars(metadata[name] ?? '');
    const found = texts.get(name) || literal || (variable && `$(${variable})`);
    return found && knownText(environment.resolve(found)) !== '' ? found : undefined;
  };
  return { text, plain: (name) => plainText(environment.resolve(text(name) ?? '')) || undefined };
}
