import type { PodTemplate, TemplateSource } from '../../../api/pool.ts';
import { POOL_LABEL } from '../../../api/names.ts';
import { hashOf } from '../../../json/json.ts';
import { Informer } from '../../../kube/informer.ts';
import { DEPLOYMENTS, keyOf, STATEFUL_SETS, type KubeObject } from '../../../kube/types.ts';
import { followedTemplate, type SourceSpec } from '../../../manifests/followed-template.ts';
import type { Context } from '../../context.ts';

const TYPES = { Deployment: DEPLOYMENTS, StatefulSet: STATEFUL_SETS };

interface RawSource extends KubeObject {
  spec: SourceSpec & { replicas?: number };
  status?: { replicas?: number };
}

/** The little that a pool needs of the workload that it follows. */
export interface Source extends KubeObject {
  template: PodTemplate;
  templateHash: string;
  /** Those that it has, or is about to have. */
  pods: number;
  /** The names of its claim templates. */
  claims: string[];
  /** The pool whose label its pods carry. */
  pool?: string;
}

/** Watches one workload by its name, so that no other is ever sent to the operator. */
export class SourceWatch {
  readonly #key: string;
  readonly #informer: Informer<Source, RawSource>;
  #isListed = false;

  constructor(
    { client, clock, log }: Context,
    { namespace, kind, name }: TemplateSource & { namespace: string },
    onChange: () => void,
    signal: AbortSignal,
  ) {
    this.#key = keyOf({ namespace, name });
    this.#informer = new Informer({
      client,
      clock,
      log,
      type: TYPES[kind],
      namespaces: [namespace],
      fieldSelector: `metadata.name=${name}`,
      trim: readSource,
    });
    this.#informer.onChange(onChange);
    this.#informer.onRefusalChange(onChange);
    const pass = (_scope: string, show: () => void): Promise<boolean> => {
      this.#isListed = true;
      show();
      onChange();
      return Promise.resolve(true);
    };
    void this.#informer.run({ pass, noteForbidden: () => undefined }, signal);
  }

  /** Until then, an absent source is not known to be missing. */
  get isListed(): boolean {
    return this.#isListed;
  }

  get source(): Source | undefined {
    return this.#informer.get(this.#key);
  }

  /** The API server's words, while it keeps refusing to show the source. */
  get refusal(): string | undefined {
    return this.#informer.refusal(this.#informer.scopes[0] ?? '');
  }
}

function readSource({ metadata, spec, status }: RawSource): Source {
  const { namespace, name, uid, resourceVersion, creationTimestamp, generation } = metadata;
  const template = followedTemplate(spec);
  return {
    metadata: { namespace, name, uid, resourceVersion, creationTimestamp, generation },
    template,
    templateHash: hashOf(template),
    pods: Math.max(spec.replicas ?? 0, status?.replicas ?? 0),
    claims: (spec.volumeClaimTemplates ?? []).flatMap((claim) => claim.metadata?.name ?? []),
    pool: spec.template.metadata?.labels?.[POOL_LABEL],
  };
}
