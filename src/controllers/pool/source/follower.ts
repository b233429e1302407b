import type { DeclaredPool, PodTemplate, TemplateSource } from '../../../api/pool.ts';
import type { Deployment } from '../../../fleet/cache/deployment.ts';
import type { ObjectName } from '../../../kube/types.ts';
import type { Warning } from '../../../reasons/warning.ts';
import type { Context } from '../../context.ts';
import { missing, notRead, sourceWarnings, surroundingsWarnings, unusable } from './warnings.ts';
import { recordOf, TEMPLATE_ANNOTATION, templateIn } from './last-template.ts';
import type { AutoscalerLists } from './autoscaler-lists.ts';
import { SurroundingsWatch, type Surroundings } from './surroundings.ts';
import { SourceWatch, type Source } from './watch.ts';

/** Tasks may be waiting, so the pool then goes on with its last template. */
const FIRST_LIST_PATIENCE_MS = 5000;

export interface Followed {
  /** Absent if none is known. What runs is then left as it is. */
  template?: PodTemplate;
  /** For the pool's Deployment. */
  record?: string;
  /** The source's, if the template is its present one. */
  generation?: number;
  /** Why the pool is not ready. */
  failure?: Warning;
  warnings: Warning[];
}

/** One pool's view of the workload in its templateFrom, which is only ever read. */
export class Follower {
  readonly #context: Context;
  readonly #from: TemplateSource;
  readonly #stopped = new AbortController();
  readonly #startedAt: number;
  readonly #watch: SourceWatch;
  readonly #surroundings: SurroundingsWatch;
  /** The same object for as long as it is unchanged, so that it is hashed once. */
  #last?: { template: PodTemplate; hash?: string; record?: string };

  constructor(
    context: Context,
    lists: AutoscalerLists,
    pool: ObjectName,
    from: TemplateSource,
    onChange: () => void,
  ) {
    const { signal } = this.#stopped;
    const { namespace } = pool;
    this.#context = context;
    this.#from = from;
    this.#startedAt = context.clock.monotonic();
    this.#watch = new SourceWatch(context, { namespace, ...from }, onChange, signal);
    this.#surroundings = new SurroundingsWatch({
      context,
      lists,
      namespace,
      from,
      onChange,
      signal,
    });
  }

  /** Above 0 while the first answer is worth waiting for. */
  get waitMs(): number {
    if (this.#watch.isListed) return 0;
    return this.#startedAt + FIRST_LIST_PATIENCE_MS - this.#context.clock.monotonic();
  }

  follows({ kind, name }: TemplateSource): boolean {
    return kind === this.#from.kind && name === this.#from.name;
  }

  look(declared: DeclaredPool, deployment: Deployment | undefined): Followed {
    const from = this.#from;
    const { source, isListed, refusal } = this.#watch;
    const unfit = source && unusable(from, declared, source);
    if (source && !unfit) this.#keep(source);
    else this.#recall(deployment);
    const last = this.#last && !unusable(from, declared, this.#last) ? this.#last : undefined;

    const unread = !isListed || refusal !== undefined ? notRead(from, refusal) : undefined;
    const gone = source || unread ? undefined : missing(from, last !== undefined);
    const version = [source?.metadata.uid, source?.metadata.generation].join();
    const around: Surroundings = last ? this.#surroundings.of(version) : { autoscalers: [] };
    return {
      template: last?.template,
      record: last?.record,
      generation: unfit ? undefined : source?.metadata.generation,
      failure: unread ?? unfit ?? (last ? undefined : gone),
      warnings: [
        ...(gone && last ? [gone] : []),
        ...(source && !unfit ? sourceWarnings(from, declared, source) : []),
        ...surroundingsWarnings(from, around),
      ],
    };
  }

  stop(): void {
    this.#stopped.abort();
  }

  #keep({ template, templateHash: hash }: Source): void {
    if (this.#last?.hash === hash) return;
    this.#last = { template, hash, record: recordOf(this.#from, template) };
  }

  #recall(deployment: Deployment | undefined): void {
    const record = deployment?.metadata.annotations?.[TEMPLATE_ANNOTATION];
    if (this.#last || record === undefined) return;
    const template = templateIn(record, this.#from);
    this.#last = template && { template, record };
  }
}
