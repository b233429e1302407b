// Tells a template from a manifest. Braces alone do not: alert rules, Vault's annotations and
// Airflow's settings hold them for programs that run later.
import { isObject } from '../json/json.ts';

export const RENDER_FIRST =
  'this is a template, not a manifest. Render it first, as in "helm template NAME CHART | celery-operator COMMAND -f -"';

const HELM_ACTION =
  /\{\{[^{}\n]{0,200}?(?:(?<![\w)])\.(?:Values|Release|Chart|Capabilities|Files)\b|\b(?:include|template) "[^"\n]{1,200}" [.$])/;
const OPENING = /\{\{|\{%/;

/** The kinds that a command reads. Others, such as a HelmRelease, may carry templates on. */
const READ_KINDS =
  /^(?:Celery\w+|Deployment|StatefulSet|ScaledObject|TriggerAuthentication|HorizontalPodAutoscaler|ConfigMap|Secret)$/;
/** Nothing fills these in later. */
const LITERAL_FIELDS = new Set(['image', 'name', 'namespace', 'secretName']);
/** Free text, and what belongs to the app. */
const OPAQUE_FIELDS = new Set(['kwargs', 'kwargsJson', 'argsJson', 'headers', 'settings']);

/** The line of the template action that best explains a syntax error, if any does. */
export function templateLine(text: string, errorLine: number): number | undefined {
  const lines = text.split('\n');
  if (OPENING.test(lines[errorLine - 1] ?? '')) return errorLine;
  if (isRendered(text)) return undefined;
  const index = lines.findIndex(
    (line) => /^(?:\{\{|\s*\{%)/.test(line) || (!/^\s*#/.test(line) && HELM_ACTION.test(line)),
  );
  return index < 0 ? undefined : index + 1;
}

/** Helm heads each document that it renders with this comment. */
export function isRendered(text: string): boolean {
  return /^# Source: \S+\/templates\//m.test(text);
}

/** The field in which an object that is valid YAML still has a template's action. */
export function templateField(object: Record<string, unknown>): string | undefined {
  const isStored = isObject(object.metadata) && object.metadata.uid !== undefined;
  if (isStored || typeof object.kind !== 'string' || !READ_KINDS.test(object.kind)) return;
  return find(object, '', '');
}

function find(value: unknown, key: string, field: string): string | undefined {
  if (typeof value === 'string') {
    if (!value.includes('{{')) return undefined;
    // A whole file in a ConfigMap may be some other program's template.
    if (field.startsWith('data.') && value.trimEnd().includes('\n')) return undefined;
    return LITERAL_FIELDS.has(key) || HELM_ACTION.test(value) ? field : undefined;
  }
  if (typeof value !== 'object' || value === null) return undefined;
  for (const [name, child] of Object.entries(value)) {
    const path = Array.isArray(value) ? `${field}[${name}]` : field ? `${field}.${name}` : name;
    const isOpaque = OPAQUE_FIELDS.has(name) || path === 'spec.task.args';
    const found = isOpaque ? helmOnly(child, path) : find(child, name, path);
    if (found !== undefined) return found;
  }
  return undefined;
}

function helmOnly(value: unknown, field: string): string | undefined {
  return HELM_ACTION.test(JSON.stringify(value)) ? field : undefined;
}
