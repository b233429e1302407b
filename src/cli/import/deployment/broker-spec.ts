import type { BrokerSpec } from '../../../api/broker.ts';
import { canonicalJson, hashOf } from '../../../json/json.ts';
import { escapeDollars } from '../../../manifests/expansion.ts';
import { isStored, plainText, type Piece, type Stored } from './environment.ts';

const LONGEST_STEM = 40;

/** What is stored stays a reference. Every piece must be text or stored. */
export function specOf(url: Piece[]): BrokerSpec {
  const [first] = url;
  const secretKeyRef = url.length === 1 && isStored(first) && first.valueFrom.secretKeyRef;
  if (secretKeyRef) return { urlFrom: { secretKeyRef } };
  if (!url.some(isStored)) return { url: plainText(url)?.trim() };

  const env = new Map<string, Stored['valueFrom']>();
  const text = url.map((piece) => {
    if (!isStored(piece)) return escapeDollars(plainText([piece]) ?? '');
    // A container may set one name twice, with a use of it in between.
    let { name } = piece;
    while (canonicalJson(env.get(name) ?? piece.valueFrom) !== canonicalJson(piece.valueFrom)) {
      name += '_';
    }
    env.set(name, piece.valueFrom);
    return `$(${name})`;
  });
  return { url: text.join(''), env: [...env].map(([name, valueFrom]) => ({ name, valueFrom })) };
}

/**
 * From what the broker is, so that two imports agree on one broker and never overwrite another.
 * The name is shown, so no password has a part in it.
 */
export function nameOf(spec: BrokerSpec): string {
  const url = spec.url?.replaceAll(/(?<=:\/\/[^:/@]*:)[^;]*@/g, '@').replace(/\?.*/s, '');
  const host = /^[^:]*:\/\/(?:.*@)?([a-z][-a-z0-9]*)/is.exec(url ?? '')?.[1];
  const [{ valueFrom = spec.urlFrom } = {}] = spec.env ?? [];
  const [store] = Object.values(valueFrom ?? {});
  const stem = (host ?? store?.name ?? /^[a-z]+/i.exec(url ?? '')?.[0] ?? 'broker')
    .toLowerCase()
    .slice(0, LONGEST_STEM)
    .replace(/[-.]+$/, '');
  return `${stem}-${hashOf({ ...spec, url }).slice(0, 6)}`;
}
