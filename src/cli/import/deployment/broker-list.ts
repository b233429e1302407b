import { isDeepStrictEqual } from 'node:util';
import type { BrokerSpec } from '../../../api/broker.ts';
import { nameOf } from './broker-spec.ts';

export interface NamedBroker {
  name: string;
  namespace?: string;
  spec: BrokerSpec;
}

/** The one among `written` that is the same, or else a new one with a name of its own. */
export function namedBroker(
  spec: BrokerSpec,
  namespace: string | undefined,
  written: NamedBroker[],
  wantedName: string | undefined,
): NamedBroker {
  const same = written.find(
    (other) => other.namespace === namespace && isDeepStrictEqual(other.spec, spec),
  );
  if (same) return same;
  // One with no namespace may be applied to any.
  const isTaken = (name: string): boolean =>
    written.some(
      (other) =>
        other.name === name && (!other.namespace || !namespace || other.namespace === namespace),
    );
  let name = wantedName ?? nameOf(spec);
  for (let count = 1; isTaken(name); count++) name = nameOf(spec) + (count > 1 ? `-${count}` : '');
  return { name, namespace, spec };
}
