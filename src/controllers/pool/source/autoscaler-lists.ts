// Listed now and then, since only pools that follow a source need them.
import type { V2HorizontalPodAutoscaler } from '@kubernetes/client-node';
import { AUTOSCALERS, type Stored } from '../../../kube/types.ts';
import { messageOf } from '../../../support/errors.ts';
import type { Context } from '../../context.ts';

/** The pools of a namespace that ask within this time share one answer. */
const SHARED_FOR_MS = 2000;

interface Autoscaler {
  name: string;
  target?: { kind: string; name: string };
}

export type Autoscalers = { items: Autoscaler[] } | { failure: string };

export class AutoscalerLists {
  readonly #context: Context;
  readonly #recent = new Map<string, Promise<Autoscalers>>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Never rejects. */
  in(namespace: string): Promise<Autoscalers> {
    const answer = this.#recent.get(namespace) ?? this.#list(namespace);
    this.#recent.set(namespace, answer);
    return answer;
  }

  async #list(namespace: string): Promise<Autoscalers> {
    const { client, clock } = this.#context;
    const items: Autoscaler[] = [];
    try {
      const pages = client.list<Stored<V2HorizontalPodAutoscaler>>(AUTOSCALERS, { namespace });
      for await (const page of pages) {
        for (const { metadata, spec } of page.items) {
          items.push({ name: metadata.name, target: spec?.scaleTargetRef });
        }
      }
      return { items };
    } catch (error) {
      return { failure: messageOf(error) };
    } finally {
      clock.after(SHARED_FOR_MS, () => this.#recent.delete(namespace));
    }
  }
}
