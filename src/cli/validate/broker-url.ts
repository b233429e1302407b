import type { BrokerSpec } from '../../api/broker.ts';
import type { FieldProblem } from '../../api/parse.ts';
import { brokerUrlProblem } from '../../brokers/url.ts';
import { composeUrl } from '../../manifests/broker-url.ts';

/** Stands for a value that only the cluster has. */
const UNKNOWN = '\0';

export function urlProblems(spec: BrokerSpec): FieldProblem[] {
  if (spec.url === undefined) return [];
  const composed = composeUrl(spec, new Map(spec.env?.map(({ name }) => [name, UNKNOWN])));
  if (!('url' in composed)) return [composed];
  const message = composed.url.includes(UNKNOWN) ? undefined : brokerUrlProblem(composed.url);
  return message === undefined ? [] : [{ field: 'spec.url', message }];
}
