import { hash } from 'node:crypto';
import { SETUP_LIMITS } from '../../protocol/worker-state.ts';

/** As the probe makes them, so that what it knows can be compared without being told. */
export function digestOf(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, SETUP_LIMITS.digestLength);
}

/** `digests` are joined with nothing between them. */
export function holdsDigestOf(digests: string, text: string): boolean {
  const digest = digestOf(text);
  for (let at = digests.indexOf(digest); at >= 0; at = digests.indexOf(digest, at + 1)) {
    if (at % digest.length === 0) return true;
  }
  return false;
}
