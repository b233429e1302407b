// A container's variables, worked out as the kubelet would from the objects in the input.
import type { BrokerVariable } from '../../../api/broker-env.ts';
import { expand, isVariableName } from '../../../manifests/expansion.ts';
import { beside } from './inputs.ts';
import type { Container, Store, Workload } from './objects.ts';

/** A value that a Secret or a ConfigMap holds. */
export interface Stored {
  /** That of the variable. */
  name: string;
  valueFrom: NonNullable<BrokerVariable['valueFrom']>;
  /** If the input has it. A Secret's is for deciding only, and is never written anywhere. */
  value?: string;
}

/** A value that cannot be had by reference, such as the node's address. */
interface Missing {
  missing: string;
}

export type Piece = string | Stored | Missing;

type Kind = 'Secret' | 'ConfigMap';
type Variable = NonNullable<Container['env']>[number];

const MOST_PIECES = 200;
const LONGEST_VALUE = 16_384;
const SEPARATOR = '\0';

export class Environment {
  /** What envFrom names and the input lacks. It could hold any variable. */
  readonly unseen: { kind: Kind; name: string; prefix: string; optional: boolean }[] = [];
  readonly #variables = new Map<string, Piece[]>();
  readonly #stores: Store[];
  readonly #namespace?: string;

  constructor(container: Container, workload: Workload, stores: Store[]) {
    this.#stores = beside(workload, stores);
    this.#namespace = workload.metadata.namespace;
    for (const { prefix = '', secretRef, configMapRef } of container.envFrom ?? []) {
      const kind = secretRef ? 'Secret' : 'ConfigMap';
      const { name = '', optional = false } = secretRef ?? configMapRef ?? {};
      const contents = this.#contents(kind, name);
      if (!contents) this.unseen.push({ kind, name, prefix, optional });
      for (const [key, value] of contents ?? []) {
        this.#variables.set(prefix + key, [stored(prefix + key, kind, { name, key }, value)]);
      }
    }
    for (const variable of container.env ?? []) this.set(variable);
  }

  get names(): string[] {
    return [...this.#variables.keys()];
  }

  get(name: string): Piece[] | undefined {
    return this.#variables.get(name);
  }

  /** Whether the variable is set to something, as far as can be told. */
  has(name: string): boolean {
    return this.#variables.has(name) && knownText(this.get(name)) !== '';
  }

  set({ name, value = '', valueFrom }: Variable): void {
    const { secretKeyRef, configMapKeyRef, fieldRef } = valueFrom ?? {};
    const reference = secretKeyRef ?? configMapKeyRef;
    if (reference) {
      const kind = secretKeyRef ? 'Secret' : 'ConfigMap';
      const contents = this.#contents(kind, reference.name);
      const found = contents?.get(reference.key);
      if (reference.optional && contents && found === undefined) return;
      this.#variables.set(name, [stored(name, kind, reference, found)]);
    } else if (valueFrom) {
      const namespace = fieldRef?.fieldPath === 'metadata.namespace' ? this.#namespace : undefined;
      this.#variables.set(name, [namespace ?? { missing: name }]);
    } else {
      this.#variables.set(name, this.resolve(value));
    }
  }

  /** Fills in each $(NAME) from the variables so far. */
  resolve(text: string): Piece[] {
    const found: Piece[][] = [];
    const literals = expand(text.replaceAll(SEPARATOR, ''), (name) => {
      if (!isVariableName(name)) return undefined;
      found.push(this.get(name) ?? [this.#fromUnseen(name)]);
      return SEPARATOR;
    }).split(SEPARATOR);
    const pieces = literals
      .flatMap((literal, index) => [literal, ...(found[index] ?? [])])
      .filter((piece) => piece !== '');
    const isHuge = pieces.length > MOST_PIECES || shownText(pieces, '').length > LONGEST_VALUE;
    return isHuge ? [{ missing: 'a value that is too long' }] : pieces;
  }

  /** A variable that is used must be somewhere, so one source out of sight must have it. */
  #fromUnseen(name: string): Stored | Missing {
    const sources = this.unseen.filter(({ prefix }) => name.startsWith(prefix));
    const [source] = sources;
    if (!source || sources.length > 1 || source.optional) return { missing: name };
    const key = name.slice(source.prefix.length);
    return stored(name, source.kind, { name: source.name, key }, undefined);
  }

  #contents(kind: Kind, name: string): Map<string, string> | undefined {
    const store = this.#stores.find((other) => other.kind === kind && other.metadata.name === name);
    return store && contentsOf(store);
  }
}

export function contentsOf({ kind, data = {}, stringData = {} }: Store): Map<string, string> {
  const decoded = Object.entries(data).map(([key, value]): [string, string] => [
    key,
    kind === 'Secret' ? Buffer.from(value, 'base64').toString() : value,
  ]);
  return new Map([...decoded, ...Object.entries(stringData)]);
}

function stored(
  variable: string,
  kind: Kind,
  { name, key }: { name: string; key: string },
  value: string | undefined,
): Stored {
  const field = kind === 'Secret' ? 'secretKeyRef' : 'configMapKeyRef';
  return { name: variable, valueFrom: { [field]: { name, key } }, value };
}

export function isStored(piece: Piece | undefined): piece is Stored {
  return typeof piece === 'object' && 'valueFrom' in piece;
}

/** With `otherwise` for each piece that the input does not show. It may hold a secret. */
export function shownText(pieces: Piece[], otherwise: string): string {
  return pieces.map((piece) => valueOf(piece) ?? otherwise).join('');
}

/** The whole value, if the input shows it. It may hold a secret. */
export function knownText(pieces: Piece[] | undefined): string | undefined {
  const isKnown = pieces?.every((piece) => valueOf(piece) !== undefined);
  return pieces && isKnown ? shownText(pieces, '') : undefined;
}

/** The whole value, if the input shows it and no Secret has a part in it. */
export function plainText(pieces: Piece[] | undefined): string | undefined {
  const hasSecret = pieces?.some((piece) => isStored(piece) && piece.valueFrom.secretKeyRef);
  return hasSecret ? undefined : knownText(pieces);
}

function valueOf(piece: Piece): string | undefined {
  if (typeof piece === 'string') return piece;
  return isStored(piece) ? piece.value : undefined;
}
