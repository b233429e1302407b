// A workload's labels and annotations, less those by which a tool claims it.
import { commonMetadata, MOST_ENTRIES } from '../../../api/common-metadata.ts';
import type { Workload } from './objects.ts';
import { notesOf, type Part } from './part.ts';

type Texts = Record<string, string>;

/** A tool prunes or adopts what bears its mark, and kubectl's holds the whole old object. */
const MARK =
  /^(?:[^/]*\.)?(?:kubectl\.kubernetes\.io|deployment\.kubernetes\.io|helm\.sh|argoproj\.io|fluxcd\.io|k14s\.io|cattle\.io|keda\.sh|config\.k8s\.io|applyset\.kubernetes\.io)\/|^(?:app\.kubernetes\.io\/managed-by|kubernetes\.io\/change-cause|heritage|chart)$/;
/** Argo CD goes by the first, and the second would go stale. */
const OF_THE_RELEASE = /^app\.kubernetes\.io\/(?:instance|version)$/;

/** Who would undo a change to the workload, or its deletion. */
export function ownerOf({ metadata, spec }: Workload): string | undefined {
  const labels = { ...spec.template.metadata?.labels, ...metadata.labels };
  const isHelms =
    [labels['app.kubernetes.io/managed-by'], labels.heritage].includes('Helm') ||
    labels['helm.sh/chart'] !== undefined ||
    metadata.annotations?.['meta.helm.sh/release-name'] !== undefined;
  const kind = metadata.ownerReferences?.[0]?.kind;
  return isHelms ? 'Helm' : kind && `a ${kind}`;
}

export function poolLabels(workload: Workload, follow: boolean): Texts | undefined {
  const isApart = follow || ownerOf(workload) !== undefined;
  return filtered(
    workload.metadata.labels,
    (key) => !MARK.test(key) && !(isApart && OF_THE_RELEASE.test(key)),
  );
}

export function metadataPart(workload: Workload, follow: boolean): Part {
  const wanted = {
    // On objects that are in no repository, Argo CD's label would have them pruned.
    labels: filtered(poolLabels(workload, follow), (key) => !OF_THE_RELEASE.test(key)),
    annotations: filtered(workload.metadata.annotations, (key) => !MARK.test(key)),
  };
  const refused: string[] = [];
  const [labels, annotations] = (['labels', 'annotations'] as const).map((field) =>
    filtered(wanted[field], (key, value, index) => {
      const fits =
        index < MOST_ENTRIES && commonMetadata.safeParse({ [field]: { [key]: value } }).success;
      if (!fits) refused.push(JSON.stringify(key));
      return fits;
    }),
  );
  return {
    fields: { commonMetadata: labels || annotations ? { labels, annotations } : undefined },
    notes: notesOf(
      refused.length > 0 && `commonMetadata cannot take, and so lacks, ${refused.join(', ')}`,
    ),
  };
}

function filtered(
  texts: Texts | undefined,
  keep: (key: string, value: string, index: number) => boolean,
): Texts | undefined {
  const kept = Object.entries(texts ?? {}).filter(([key, value], i) => keep(key, value, i));
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}
