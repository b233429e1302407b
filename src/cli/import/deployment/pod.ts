// The pod, and how it starts and stops under a pool.
import type { V1Container } from '@kubernetes/client-node';
import { followedTemplate, type SourceSpec } from '../../../manifests/followed-template.ts';
import { canHoldPreStop } from '../../../manifests/pre-stop.ts';
import { formatDuration } from '../../../time/duration.ts';
import { DEFAULTS } from './defaults.ts';
import type { Workload } from './objects.ts';
import { notesOf, type Part } from './part.ts';
import type { Worker } from './recognise.ts';

const DEFAULT_GRACE_SECONDS = 30;
const NOT_CARRIED_OVER = ['minReadySeconds', 'paused'];

export function podPart(worker: Worker, follow: boolean): Part {
  const { workload, container } = worker;
  const { kind, metadata, spec } = workload;
  const { containers, hostNetwork } = spec.template.spec;
  const grace = spec.template.spec.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS;
  const isLong = grace > DEFAULT_GRACE_SECONDS;
  // A chart may put its containers in another order.
  const isNamed = follow ? containers.length > 1 : containers[0] !== container;
  return {
    fields: {
      worker: isNamed ? { container: container.name } : undefined,
      shutdown: isLong ? { timeout: formatDuration(grace * 1000) } : undefined,
      strategy: kind === 'Deployment' ? spec.strategy : undefined,
      ...(follow
        ? { templateFrom: { kind, name: metadata.name } }
        : { template: copyOf(workload) }),
    },
    notes: notesOf(
      ...containerNotes(worker, follow),
      !isLong &&
        `running tasks now get ${DEFAULTS.shutdown.timeout} when their pod goes, not ${grace}s; see shutdown.timeout`,
      containers.length > 1 &&
        'other containers that have no preStop hook and do not run celery are kept until the worker has drained',
      hostNetwork === true &&
        "with hostNetwork, the sidecar's port lets a node take only one pod of the pool",
      ...(kind === 'StatefulSet' ? statefulSetNotes(workload) : []),
      ...NOT_CARRIED_OVER.map(
        (field) => Boolean(spec[field]) && `spec.${field} is not carried over`,
      ),
    ),
  };
}

function copyOf({ spec: { template, volumeClaimTemplates } }: Workload): object {
  const { terminationGracePeriodSeconds: _grace, ...pod } = template.spec;
  const { labels, annotations: all } = template.metadata ?? {};
  const { 'kubectl.kubernetes.io/restartedAt': _restartedAt, ...annotations } = all ?? {};
  const { spec } = followedTemplate({
    template: { spec: pod },
    volumeClaimTemplates,
  } as SourceSpec);
  const hasAnnotations = Object.keys(annotations).length > 0;
  return { metadata: { labels, annotations: hasAnnotations ? annotations : undefined }, spec };
}

function containerNotes({ container, environment }: Worker, follow: boolean): string[] {
  const checks = JSON.stringify([container.livenessProbe, container.readinessProbe]);
  const mend = follow ? "set the same in the chart's variables" : 'add a command';
  return notesOf(
    !container.command?.length &&
      !environment.has('PYTHONPATH') &&
      `with no command, the probe's PYTHONPATH hides the image's own; if the image sets one, ${mend}`,
    preStopNote(container as V1Container),
    /\b(?:inspect|celery\b.{0,200}\bstatus)\b/.test(checks) &&
      'the health check by celery inspect is kept, but is costly and can restart a busy worker; the operator has its own',
  );
}

function preStopNote(container: V1Container): string | undefined {
  const hook = container.lifecycle?.preStop;
  if (!hook) return undefined;
  if (hook.sleep)
    return "the preStop sleep is replaced by the operator's hook, which waits for the drain";
  return canHoldPreStop(DEFAULTS, container)
    ? "the preStop hook is kept: it does not replace the operator's, but runs first within it; if it only waits, or stops or drains Celery, remove it, since the operator does that"
    : "the preStop hook is kept, and replaces the operator's, so SIGTERM comes as soon as it ends and can cut tasks short; remove it, or write it as an exec of sh -c";
}

function statefulSetNotes({ spec }: Workload): string[] {
  const claims = (spec.volumeClaimTemplates ?? []).map(({ metadata }) => `"${metadata.name}"`);
  return notesOf(
    "the pods lose the StatefulSet's stable names, DNS records and order of start and update",
    claims.length > 0 &&
      `each pod gets an empty volume for ${claims.join(', ')}, which is deleted with the pod; the present claims are not used`,
  );
}
