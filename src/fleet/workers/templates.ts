import type { DeclaredPool, PodTemplate, PoolSpec } from '../../api/pool.ts';

/** The pod templates of the pools that follow another workload's. */
export class FollowedTemplates {
  readonly #templates = new Map<string, PodTemplate>();

  set(poolKey: string, template: PodTemplate | undefined): void {
    if (template) this.#templates.set(poolKey, template);
    else this.#templates.delete(poolKey);
  }

  /** A pool whose template is unknown gets one that says nothing, and of which no pod is made. */
  specOf(poolKey: string, declared: DeclaredPool): PoolSpec {
    const template = declared.template ??
      this.#templates.get(poolKey) ?? {
        spec: { containers: [{ name: declared.worker.container ?? 'worker' }] },
      };
    return { ...declared, template };
  }
}
