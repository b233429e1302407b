// Decides where requests go and who signs them. Anyone who may write a CeleryBroker chooses its
// settings, so this is what keeps them from borrowing the operator's own identity.
import { createPrivateKey } from 'node:crypto';
import { isObject } from '../../json/json.ts';
import { OPERATOR_KEY } from '../../protocol/worker-config.ts';
import { BrokerError, type CloudIdentity } from '../broker.ts';
import { invalidOption, textOption, type Options } from '../transport-options.ts';

export type Service = 'pubsub' | 'monitoring' | 'iamcredentials';

export type Signer =
  | { kind: 'Key'; email: string; key: string; keyId?: string }
  | { kind: 'Operator' }
  | { kind: 'Account'; email: string }
  /** For an emulator. */
  | { kind: 'Nobody' };

export interface Access {
  /** For every service. Absent: Google's own, or what the operator's environment names. */
  endpoint?: URL;
  signer: Signer;
}

/** kombu has no option for a login, so these are the operator's. Workers ignore them. */
const [KEY, ACCOUNT, ENDPOINT] = [OPERATOR_KEY, 'operator_service_account', 'operator_endpoint'];

/** Throws a BrokerError. */
export function accessFor(options: Options, identity: CloudIdentity | undefined): Access {
  const endpoint = endpointOf(options);
  const key = options[KEY] ?? undefined;
  if (key !== undefined) return { endpoint, signer: keyOf(key) };
  const email = textOption(options, ACCOUNT) || undefined;
  if (endpoint) {
    if (email === undefined) return { endpoint, signer: { kind: 'Nobody' } };
    const message = `the operator's own identity is used only with Google's own addresses; remove transportOptions.${ENDPOINT}`;
    throw new BrokerError('IdentityNotAllowed', message);
  }
  if (email === undefined && identity?.direct) return { signer: { kind: 'Operator' } };
  if (email !== undefined && identity?.roles.includes(email))
    return { signer: { kind: 'Account', email } };
  const [what, value] =
    email === undefined ? ['use its own identity', 'namespaces'] : [`act as ${ACCOUNT}`, 'roles'];
  throw new BrokerError(
    'IdentityNotAllowed',
    `there is no key, and the operator may not ${what} for this namespace; put a service account's key in transportOptionsFrom as ${KEY}, or have its installer allow that in the chart's cloudIdentity.${value}`,
  );
}

/** The variables are gcloud's, and only the operator's installer can set them. */
export function originOf(service: Service, { endpoint }: Access): URL {
  const override = process.env[`CLOUDSDK_API_ENDPOINT_OVERRIDES_${service.toUpperCase()}`];
  return endpoint ?? URL.parse(override ?? '') ?? new URL(`https://${service}.googleapis.com`);
}

function endpointOf(options: Options): URL | undefined {
  const text = textOption(options, ENDPOINT);
  if (!text) return undefined;
  const url = URL.parse(text);
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url;
  throw invalidOption(ENDPOINT, 'a scheme, a host and a port, such as http://pubsub:8085');
}

/** Only these fields, since the other kinds of Google's credentials can name files and programs. */
function keyOf(given: unknown): Signer {
  try {
    const fields: unknown = typeof given === 'string' ? JSON.parse(given) : given;
    const {
      client_email: email,
      private_key: key,
      private_key_id: keyId,
    } = isObject(fields) ? fields : {};
    if (
      typeof email === 'string' &&
      typeof key === 'string' &&
      createPrivateKey(key).asymmetricKeyType === 'rsa'
    ) {
      return { kind: 'Key', email, key, keyId: typeof keyId === 'string' ? keyId : undefined };
    }
  } catch {
    // Its own words could quote the key.
  }
  throw invalidOption(KEY, "a service account's key file, with its client_email and private_key");
}
