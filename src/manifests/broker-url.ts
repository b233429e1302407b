// A broker URL that is made of parts. The operator and the kubelet must arrive at the same text.
import type { V1EnvVar } from '@kubernetes/client-node';
import type { BrokerSpec } from '../api/broker.ts';
import { expand, isVariableName, referencesIn, renameReferences } from './expansion.ts';
import { literalVariable } from './worker-config.ts';

const URL_VARIABLE = 'CELERY_BROKER_URL';
/** So that a name such as PASSWORD replaces none of the app's own variables. */
const PART_PREFIX = 'CELERY_OPERATOR_BROKER_';
const LONGEST_VALUE = 16_384;

export type ComposedUrl = { url: string } | { field: string; message: string };

/** `stored` has the value of each variable with a valueFrom, unless it is optional and missing. */
export function composeUrl(
  { url = '', env = [] }: BrokerSpec,
  stored: ReadonlyMap<string, string>,
): ComposedUrl {
  const parts = new Map<string, ComposedUrl>();
  const compose = (text: string, field: string): ComposedUrl => {
    const values = new Map<string, string>();
    for (const name of referencesIn(text)) {
      const part = parts.get(name);
      if (part && 'url' in part) values.set(name, part.url);
      else if (part) return part;
      // What may be a piece of a password is never quoted.
      else if (isVariableName(name)) return { field, message: lacks(name, field) };
    }
    const composed = expand(text, (name) => values.get(name));
    if (composed.length <= LONGEST_VALUE) return { url: composed };
    return { field, message: `is longer than ${LONGEST_VALUE} characters once it is filled in` };
  };

  for (const [index, { name, value = '', valueFrom }] of env.entries()) {
    const field = `spec.env[${index}]`;
    const found = stored.get(name);
    if (!valueFrom) parts.set(name, compose(value, `${field}.value`));
    else if (found !== undefined && found.length <= LONGEST_VALUE) parts.set(name, { url: found });
    else parts.set(name, { field: `${field}.valueFrom`, message: unusable(name, found) });
  }
  const composed = compose(url.trim(), 'spec.url');
  return env.length === 0 && 'url' in composed ? { url } : composed;
}

function lacks(name: string, field: string): string {
  return field === 'spec.url'
    ? `uses $(${name}), which spec.env lacks; add it there, or write a literal $ as %24`
    : `uses $(${name}), which spec.env lacks before this entry; add it there, or write a literal $ as $$`;
}

function unusable(name: string, found: string | undefined): string {
  return found === undefined
    ? `the key is missing, but the URL needs $(${name}); add the key`
    : `the value is longer than ${LONGEST_VALUE} characters; name another key`;
}

/** The worker's variables for the URL. Whatever a Secret or a ConfigMap holds goes by reference. */
export function urlVariables({ url = '', urlFrom, env = [] }: BrokerSpec): V1EnvVar[] {
  if (urlFrom) return [{ name: URL_VARIABLE, valueFrom: { secretKeyRef: urlFrom.secretKeyRef } }];
  if (env.length === 0) return [literalVariable(URL_VARIABLE, url.trim())];

  const isPart = (name: string): boolean => env.some((part) => part.name === name);
  const renamed = (text: string): string =>
    renameReferences(text, (name) => (isPart(name) ? PART_PREFIX + name : name));
  return [
    ...env.map(({ name, value = '', valueFrom }) => ({
      name: PART_PREFIX + name,
      ...(valueFrom ? { valueFrom } : { value: renamed(value) }),
    })),
    { name: URL_VARIABLE, value: renamed(url.trim()) },
  ];
}
