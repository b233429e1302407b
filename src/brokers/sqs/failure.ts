// An endpoint may be anyone's, so nothing that it says is repeated but its HTTP status.
import type { Endpoint } from '../../celery/broker-url.ts';
import { BrokerError } from '../broker.ts';
import { networkFailure, withoutText } from '../network/failure.ts';
import { hostAndPort } from '../network/socket.ts';
import type { Signer } from './access.ts';

/** SQS itself turned the request down, so it had no effect. */
export class SqsRefusal extends BrokerError {}

export class MissingQueue extends SqsRefusal {}

const BAD_LOGIN =
  /^(?:InvalidClientTokenId|UnrecognizedClient|SignatureDoesNotMatch|InvalidSignature|IncompleteSignature|InvalidSecurity|InvalidAccessKeyId|ExpiredToken|AuthFailure|MissingAuthenticationToken)/;

export interface Attempt {
  /** As IAM names it. */
  action: string;
  endpoint: Endpoint;
  signer: Signer;
}

export function explainSqsError(error: unknown, attempt: Attempt): BrokerError {
  if (error instanceof BrokerError) return error;
  const { action, endpoint, signer } = attempt;
  const server = `SQS at ${hostAndPort(endpoint)}`;
  const name = error instanceof Error ? error.name : '';
  const status = statusOf(error);
  if (name === 'CredentialsProviderError') {
    const message =
      'the operator has no AWS identity; its installer must give its service account one, with IRSA or Pod Identity';
    return new SqsRefusal('AuthenticationFailed', message);
  }
  if (status === undefined) return networkFailure(withoutText(error), endpoint);
  if (/QueueDoesNotExist|NonExistentQueue/.test(name)) {
    const message = `${server} has no such queue; create it, or correct its URL or region`;
    return new MissingQueue('Refused', message);
  }
  const isDenied = name.startsWith('AccessDenied') || status === 403;
  if (signer.kind === 'Keys' && signer.besideRole && (isDenied || BAD_LOGIN.test(name))) {
    const message = `${server} refused the access key for ${action}. Workers take sts_role_arn instead, which the operator may not; have its installer allow that in the chart's cloudIdentity.roles`;
    return new SqsRefusal('AuthenticationFailed', message);
  }
  if (BAD_LOGIN.test(name)) {
    const message =
      signer.kind === 'Keys'
        ? `${server} refused the access key or its secret; correct them, and in a URL write "/" as %2F`
        : `${server} refused the operator's own identity`;
    return new SqsRefusal('AuthenticationFailed', message);
  }
  if (/Throttl/.test(name) || status === 429) {
    return new SqsRefusal('Unreachable', `${server} throttles requests; they are tried again`);
  }
  if (name.startsWith('Kms')) {
    return new SqsRefusal('Refused', `${server} cannot use the queue's KMS key; check its policy`);
  }
  if (isDenied) {
    return new SqsRefusal('Refused', `${server} denied ${action}; allow it in the IAM policy`);
  }
  if (status >= 500) {
    return new BrokerError('Unreachable', `${server} answered ${action} with HTTP ${status}`);
  }
  if (status >= 400) {
    return new SqsRefusal('Refused', `${server} answered ${action} with HTTP ${status}`);
  }
  return notSqs(endpoint);
}

export function notSqs(endpoint: Endpoint): BrokerError {
  const message = `${hostAndPort(endpoint)} does not answer as SQS does; check the host and port`;
  return new BrokerError('Refused', message);
}

export function statusOf(error: unknown): number | undefined {
  const { $metadata } = Object(error) as { $metadata?: { httpStatusCode?: unknown } };
  return typeof $metadata?.httpStatusCode === 'number' ? $metadata.httpStatusCode : undefined;
}
