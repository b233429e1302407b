/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly code: number;
  /** How long the server asked us to wait. */
  readonly retryAfterMs: number;

  constructor(code: number, message: string, retryAfterMs = 0) {
    super(message);
    this.code = code;
    this.retryAfterMs = retryAfterMs;
  }
}

export function hasStatus(error: unknown, ...codes: number[]): error is ApiError {
  return error instanceof ApiError && codes.includes(error.code);
}

/** Whether the object itself was turned down, so that sending it again soon will not help. */
export function isRefusal(error: unknown): error is ApiError {
  if (hasStatus(error, 400, 403, 413, 422)) return true;
  // Server-side apply reports an unknown field or a wrong type as an internal error.
  return hasStatus(error, 500) && error.message.includes('failed to create typed patch object');
}

/** No answer came. A bare ECONNREFUSED would be taken for the broker's. */
export function unreachable(api: string, error: NodeJS.ErrnoException): Error {
  // A name with several addresses fails with an AggregateError, which has only a code.
  const cause = error.message.trim() || error.code;
  const fix = /CERT|SIGNATURE|TLS|EPROTO/.test(error.code ?? '')
    ? "check the kubeconfig's server and certificate authority"
    : 'check that the cluster is up, and that it is the one you mean';
  return new Error(`cannot reach ${api}: ${cause}; ${fix}`, { cause: error });
}
