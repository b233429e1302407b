// What a pool says of the workload that it follows.
import type { V1PodSpec } from '@kubernetes/client-node';
import type { DeclaredPool, PodTemplate, TemplateSource } from '../../../api/pool.ts';
import { GRACE_MARGIN_SECONDS } from '../../../protocol/pod.ts';
import type { Warning } from '../../../reasons/warning.ts';
import { parseDuration } from '../../../time/duration.ts';
import type { Surroundings } from './surroundings.ts';
import type { Source } from './watch.ts';

export function describeSource({ kind, name }: TemplateSource): string {
  return `${kind} "${name}"`;
}

export function notRead(from: TemplateSource, refusal: string | undefined): Warning {
  const needs = `the operator's Role needs list and watch on ${from.kind.toLowerCase()}s`;
  const why = refusal === undefined ? `see the operator's log; ${needs}` : `${needs}: ${refusal}`;
  return { reason: 'SourceNotRead', message: `${describeSource(from)} cannot be read; ${why}` };
}

export function missing(from: TemplateSource, hasLast: boolean): Warning {
  const effect = hasLast ? ', so the pool keeps its last template' : '';
  const message = `${describeSource(from)} does not exist in this namespace${effect}; restore it with 0 replicas, or correct spec.templateFrom`;
  return { reason: 'SourceMissing', message };
}

export function unusable(
  from: TemplateSource,
  { worker }: DeclaredPool,
  { template, pool }: Pick<Source, 'template' | 'pool'>,
): Warning | undefined {
  const reason = 'SourceUnusable';
  if (pool !== undefined) {
    const message = `The pods of ${describeSource(from)} belong to pool "${pool}"; name a workload that is no pool's in spec.templateFrom`;
    return { reason, message };
  }
  if (hasContainer(template, worker.container)) return undefined;
  const names = template.spec.containers.map(({ name }) => name).join(', ');
  const message = `${describeSource(from)} has no container "${worker.container}"; set spec.worker.container to one of ${names}`;
  return { reason, message };
}

function hasContainer({ spec }: PodTemplate, wanted: string | undefined): boolean {
  return wanted === undefined || spec.containers.some(({ name }) => name === wanted);
}

export function sourceWarnings(
  from: TemplateSource,
  { shutdown }: DeclaredPool,
  { pods, claims, template }: Source,
): Warning[] {
  const source = describeSource(from);
  const warnings: Warning[] = [];
  if (pods > 0) {
    const message = `${source} still has pods, which take tasks too and are neither counted nor drained; set its replicas to 0`;
    warnings.push({ reason: 'SourceHasPods', message });
  }
  if (claims.length > 0) {
    const message = `The claim templates of ${source} (${claims.slice(0, 5).join(', ')}) become ephemeral volumes, whose data goes with each pod; if nothing in them must last, add EphemeralClaims to spec.ignoreWarnings`;
    warnings.push({ reason: 'EphemeralClaims', message });
  }
  const grace = (template.spec as V1PodSpec).terminationGracePeriodSeconds ?? 0;
  if (grace > parseDuration(shutdown.timeout) / 1000 + GRACE_MARGIN_SECONDS) {
    const message = `${source} gives its tasks ${grace}s to finish, and the pool only ${shutdown.timeout}; set spec.shutdown.timeout to ${grace}s`;
    warnings.push({ reason: 'SourceWaitsLonger', message });
  }
  return warnings;
}

export function surroundingsWarnings(
  from: TemplateSource,
  { autoscalers, failure }: Surroundings,
): Warning[] {
  const warnings = autoscalers.map((name): Warning => ({
    reason: 'SourceHasAutoscaler',
    message: `HorizontalPodAutoscaler "${name}" is aimed at ${describeSource(from)}, and may give it pods; turn off the chart's autoscaling or KEDA`,
  }));
  if (failure === undefined) return warnings;
  const message = `The autoscalers around ${describeSource(from)} cannot be listed; see the operator's Role: ${failure}`;
  return [...warnings, { reason: 'SourceNotChecked', message }];
}
