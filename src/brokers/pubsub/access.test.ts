import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import type { CloudIdentity } from '../broker.ts';
import { accessFor } from './access.ts';

const private_key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
  type: 'pkcs8',
  format: 'pem',
});
const KEY = { client_email: 'shop@example', private_key };
const ALL: CloudIdentity = { direct: true, roles: ['billing@example'] };
const ROLE_ONLY = { ...ALL, direct: false };
const ENDPOINT = { operator_endpoint: 'http://pubsub:8085' };
const ACCOUNT = { operator_service_account: 'billing@example' };

test.for<[string, Record<string, unknown>, CloudIdentity | undefined, string]>([
  ['a key', { operator_key: KEY }, undefined, 'Key'],
  [
    'a key as text, beside all else',
    { operator_key: JSON.stringify(KEY), ...ACCOUNT, ...ENDPOINT },
    ALL,
    'Key',
  ],
  ['a granted namespace', {}, ALL, 'Operator'],
  ['a granted account', ACCOUNT, ROLE_ONLY, 'Account'],
  ["an endpoint of the user's, even in a granted namespace", ENDPOINT, ALL, 'Nobody'],
])('%s', ([, options, identity, kind]) => {
  expect(accessFor(options, identity).signer.kind).toBe(kind);
});

test.for<[string, Record<string, unknown>, CloudIdentity | undefined, string, string]>([
  ['no grant', {}, undefined, 'IdentityNotAllowed', 'cloudIdentity.namespaces'],
  ['a grant of an account alone', {}, ROLE_ONLY, 'IdentityNotAllowed', 'cloudIdentity.namespaces'],
  [
    'another account',
    { operator_service_account: 'admin@example' },
    ALL,
    'IdentityNotAllowed',
    'cloudIdentity.roles',
  ],
  [
    "an account's token for the user's endpoint",
    { ...ACCOUNT, ...ENDPOINT },
    ALL,
    'IdentityNotAllowed',
    "Google's own addresses",
  ],
  [
    'credentials that name a file',
    { operator_key: { type: 'external_account', credential_source: { file: 'hunter2' } } },
    ALL,
    'InvalidOptions',
    'operator_key',
  ],
  [
    'a broken key',
    { operator_key: { ...KEY, private_key: 'hunter2' } },
    ALL,
    'InvalidOptions',
    'operator_key',
  ],
  ['broken JSON', { operator_key: '{hunter2' }, ALL, 'InvalidOptions', 'operator_key'],
  [
    'an endpoint with a login',
    { operator_endpoint: 'http://a:hunter2@b' },
    ALL,
    'InvalidOptions',
    'operator_endpoint',
  ],
  [
    'an endpoint with a path',
    { operator_endpoint: 'http://b/hunter2' },
    ALL,
    'InvalidOptions',
    'operator_endpoint',
  ],
])('%s is refused', ([, options, identity, reason, words]) => {
  const message = expect.stringMatching(`^(?!.*hunter2).*${words}`);
  expect(() => accessFor(options, identity)).toThrow(expect.objectContaining({ reason, message }));
});
