// Workers read a Secret when they start, so new contents need new pods. The record of what was
// last seen lives in status, where it outlasts the operator.
import { createHmac } from 'node:crypto';
import type { BrokerSpec, BrokerStatus } from '../../api/broker.ts';
import { hashOf } from '../../json/json.ts';
import type { SecretReader } from './secrets.ts';

export type Rotation = Pick<BrokerStatus, 'secrets' | 'secretsRotatedAt'>;

export type SecretsSeen = Omit<NonNullable<Rotation['secrets']>, 'unproven'>;

const NO_REFERENCES = hashOf([null, null, null]);

/** A stored format: a release that changed either hash would miss or invent a rotation. */
export function describeSecrets(
  spec: BrokerSpec,
  { uids, values }: SecretReader['contents'],
): SecretsSeen {
  // A UID is 122 random bits, kept with its Secret. Without it a guess cannot be checked.
  const mac = createHmac('sha256', uids.join()).update(JSON.stringify(values));
  return {
    references: referencesOf(spec),
    fingerprint: mac.digest('hex').slice(0, 16),
  };
}

export function usesSecrets(spec: BrokerSpec): boolean {
  return referencesOf(spec) !== NO_REFERENCES;
}

function referencesOf({ urlFrom, transportOptionsFrom, tls, env = [] }: BrokerSpec): string {
  const parts = env.flatMap(({ valueFrom }) => valueFrom ?? []);
  return hashOf([urlFrom, transportOptionsFrom, tls?.secretName, ...parts]);
}

/** `works` says whether the broker has taken the contents that were seen. */
export function rotate(before: Rotation, seen: SecretsSeen, works: boolean, now: number): Rotation {
  const { secrets, secretsRotatedAt } = before;
  if (seen.references === NO_REFERENCES) return { secretsRotatedAt };
  // An edit of the references replaces the pods by itself.
  if (secrets?.references !== seen.references) return { secrets: seen, secretsRotatedAt };
  // Even a return to the old contents counts: pods may have started with the bad ones.
  const changed = secrets.unproven || secrets.fingerprint !== seen.fingerprint;
  if (!changed) return { secrets, secretsRotatedAt };
  if (!works) return { secrets: { ...seen, unproven: true }, secretsRotatedAt };
  return { secrets: seen, secretsRotatedAt: new Date(now).toISOString() };
}
