import { BrokerError } from '../broker.ts';
import { errorCode, networkFailure, withoutText } from '../network/failure.ts';
import { hostAndPort } from '../network/socket.ts';
import type { KafkaEndpoint } from './options.ts';

/** Kafka's error codes. */
export const UNKNOWN_TOPIC = 3;
export const NO_LEADER = 5;
const TOPIC_DENIED = 29;
const GROUP_DENIED = 30;
const TOO_LARGE = 10;
/** A leader or a coordinator is on its way from one server to another. */
const PASSING = new Set([UNKNOWN_TOPIC, NO_LEADER, 6, 7, 14, 15, 16, 19, 20, 56, 74, 75, 78]);

const TLS_WORDING = {
  asksForTls: 'security_protocol, which also says whether to log in',
  skipsHostName: 'spec.tls.verifyHostName: false',
};

/** It is worth asking again in a moment. */
export class PassingError extends BrokerError {}

/** For the code that Kafka gives one topic, partition or group. */
export function refusal(code: number, topic: string): BrokerError {
  if (PASSING.has(code)) {
    const message = `topic ${topic} or its group lacks a leader or replicas just now (Kafka's error ${code}); if this lasts, check that all servers are up`;
    return new PassingError('Unreachable', message);
  }
  const problems = new Map([
    [TOPIC_DENIED, `denies topic ${topic}; allow Describe on it, and Write for schedules`],
    [GROUP_DENIED, `denies the consumer group of topic ${topic}; allow Describe on it`],
    [TOO_LARGE, `takes no message this large in topic ${topic}; raise its max.message.bytes`],
  ]);
  const problem = problems.get(code) ?? `answered with its error ${code} for topic ${topic}`;
  return new BrokerError('Refused', `Kafka ${problem}`);
}

export function explainKafkaError(error: unknown, endpoint: KafkaEndpoint): BrokerError {
  const causes = [...causesOf(error)];
  const server = `Kafka at ${hostAndPort(endpoint)}`;
  const has = (id: string): boolean =>
    causes.some((cause) => 'apiId' in cause && cause.apiId === id);
  if (has('UNSUPPORTED_SASL_MECHANISM') || has('ILLEGAL_SASL_STATE')) {
    const message = `${server} takes no ${endpoint.mechanism} login on this port; correct sasl_mechanism, or security_protocol`;
    return new BrokerError('AuthenticationFailed', message);
  }
  if (has('SASL_AUTHENTICATION_FAILED')) {
    return new BrokerError('AuthenticationFailed', `${server} refused the user name or password`);
  }
  const ofNode = causes.findLast((cause) => !errorCode(cause).startsWith('PLT_'));
  return networkFailure(withoutText(ofNode), endpoint, TLS_WORDING);
}

/** The library wraps an error several times over. */
function* causesOf(error: unknown): Generator<Error> {
  if (!(error instanceof Error)) return;
  yield error;
  yield* causesOf(error.cause);
  if (error instanceof AggregateError) yield* causesOf(error.errors[0]);
}
