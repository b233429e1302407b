// A pool's spec has only its newest template. Its Deployment records those that it may go back to.
import { GROUP } from '../../../api/names.ts';
import { poolKind, type PoolSpec } from '../../../api/pool.ts';
import type { Deployment } from '../../../fleet/cache/deployment.ts';
import { isObject } from '../../../json/json.ts';
import { podFields, type PodFields } from '../../../manifests/pool-input.ts';
import type { Warning } from '../../../reasons/warning.ts';
import { pack, unpack } from '../packed.ts';

/** A stored format: a packed list of [hash, fields], with the Deployment's own template first. */
export const TEMPLATES_ANNOTATION = `${GROUP}/templates`;

/** What commonMetadata and a followed template leave of an object's 256 KiB of annotations. */
const LONGEST_RECORD = 26 * 1024;

export class KeptTemplates {
  /** By hash. They are read only once, since `kubectl rollout undo` restores old annotations too. */
  #templates?: Map<string, PodFields>;
  #record?: { of: string; text?: string };

  get warnings(): Warning[] {
    if (!this.#record || this.#record.text !== undefined) return [];
    const message = `The templates take over ${LONGEST_RECORD / 1024} KiB compressed, so a new leader cannot keep a trial, a halt or a rollback; move large values to a ConfigMap`;
    return [{ reason: 'TemplateTooLarge', message }];
  }

  hashes(deployment: Deployment | undefined): string[] {
    this.#templates ??= read(deployment?.metadata.annotations?.[TEMPLATES_ANNOTATION]);
    return [...this.#templates.keys()];
  }

  /** The pool's spec with that template in place of its own. */
  specWith(spec: PoolSpec, hash: string | undefined): PoolSpec {
    return { ...spec, ...this.#templates?.get(hash ?? '') };
  }

  /** Keeps just these, and returns the annotation's value. */
  keep(hash: string, spec: PoolSpec, others: (string | undefined)[]): string | undefined {
    const earlier = others.flatMap((other = '') => {
      const fields = this.#templates?.get(other);
      return fields ? [[other, fields] as const] : [];
    });
    this.#templates = new Map([[hash, podFields(spec)], ...earlier]);
    const of = [...this.#templates.keys()].join();
    if (this.#record?.of !== of)
      this.#record = { of, text: pack([...this.#templates], LONGEST_RECORD) };
    return this.#record.text;
  }
}

function read(record: string | undefined): Map<string, PodFields> {
  const entries = unpack(record ?? '');
  const templates = new Map<string, PodFields>();
  for (const entry of Array.isArray(entries) ? entries : []) {
    const [hash, fields] = Array.isArray(entry) ? entry : [];
    const { data } = poolKind.spec.safeParse(isObject(fields) ? fields : undefined);
    if (data?.template)
      templates.set(String(hash), podFields({ ...data, template: data.template }));
  }
  return templates;
}
