import type { BrokerVariable } from '../../api/broker-env.ts';
import type { KubeClient } from '../../kube/client.ts';
import { hasStatus } from '../../kube/errors.ts';
import { CONFIG_MAPS, SECRETS, type KubeObject, type ResourceType } from '../../kube/types.ts';

/** The reference is wrong, or not allowed. Its message holds nothing from the Secret. */
export class SecretError extends Error {
  readonly reason:
    | `${'Secret' | 'ConfigMap'}${'NotFound' | 'Forbidden'}`
    | 'SecretInvalid'
    | 'InvalidUrl';

  constructor(reason: SecretError['reason'], message: string) {
    super(message);
    this.reason = reason;
  }

  /** No pod starts with a Secret that is missing, but one does with bad contents. */
  get stopsPods(): boolean {
    return this.reason !== 'SecretInvalid' && this.reason !== 'InvalidUrl';
  }
}

type Store = KubeObject & { data?: Record<string, string> };
type StoreType = ResourceType & { kind: 'Secret' | 'ConfigMap' };

const SECRET: StoreType = { ...SECRETS, kind: 'Secret' };
const CONFIG_MAP: StoreType = { ...CONFIG_MAPS, kind: 'ConfigMap' };

/** `field` is the spec's field that holds the reference, for messages. */
interface Reference {
  field: string;
  type: StoreType;
  name: string;
  key: string;
}

/** One look at a namespace's Secrets and ConfigMaps. Each is fetched once, so its keys are of one version. */
export class SecretReader {
  readonly #client: KubeClient;
  readonly #namespace: string;
  readonly #stores = new Map<string, Store | undefined>();
  readonly #values: (string | null)[] = [];

  constructor(client: KubeClient, namespace: string) {
    this.#client = client;
    this.#namespace = namespace;
  }

  /** All that has been read, and the UIDs of the Secrets that it came from. */
  get contents(): { uids: string[]; values: (string | null)[] } {
    const uids = [...this.#stores.values()].flatMap((store) => store?.metadata.uid ?? []);
    return { uids, values: this.#values };
  }

  /** The Secret must exist, and the key need not. */
  optional(field: string, name: string, key: string): Promise<string | undefined> {
    return this.#read({ field, type: SECRET, name, key }, { mustExist: true });
  }

  required(field: string, { name, key }: { name: string; key: string }): Promise<string> {
    return this.#require({ field, type: SECRET, name, key });
  }

  /** As the kubelet reads it. */
  async variable(field: string, from: BrokerVariable['valueFrom']): Promise<string | undefined> {
    const selector = from?.secretKeyRef ?? from?.configMapKeyRef;
    if (!selector) return undefined;
    const reference = { ...selector, field, type: from?.secretKeyRef ? SECRET : CONFIG_MAP };
    return selector.optional
      ? this.#read(reference, { mustExist: false })
      : this.#require(reference);
  }

  async #require(reference: Reference): Promise<string> {
    const value = await this.#read(reference, { mustExist: true });
    if (value !== undefined) return value;
    const message = `${subject(reference)} has no key "${reference.key}"; add it, or name another key`;
    throw new SecretError(`${reference.type.kind}NotFound`, message);
  }

  async #read(
    reference: Reference,
    { mustExist }: { mustExist: boolean },
  ): Promise<string | undefined> {
    const { type, name, key } = reference;
    const id = `${type.kind}/${name}`;
    if (!this.#stores.has(id)) this.#stores.set(id, await this.#fetch(reference));
    const store = this.#stores.get(id);
    if (!store && mustExist) {
      const message = `${subject(reference)} does not exist in this namespace; create it`;
      throw new SecretError(`${type.kind}NotFound`, message);
    }
    const { data = {} } = store ?? {};
    const value = Object.hasOwn(data, key) ? data[key] : undefined;
    this.#values.push(value ?? null);
    return value && type === SECRET ? Buffer.from(value, 'base64').toString('utf8') : value;
  }

  async #fetch(reference: Reference): Promise<Store | undefined> {
    const { type, name } = reference;
    try {
      return await this.#client.get(type, { namespace: this.#namespace, name });
    } catch (error) {
      if (!hasStatus(error, 403)) throw error;
      const message = `${subject(reference)} may not be read; let the operator get ${type.kind}s in this namespace`;
      throw new SecretError(`${type.kind}Forbidden`, message);
    }
  }
}

function subject({ field, type, name }: Reference): string {
  return `spec.${field}: ${type.kind} "${name}"`;
}
