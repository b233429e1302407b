import { describe, expect, test } from 'vitest';
import type { CloudIdentity } from '../broker.ts';
import { parseBrokerUrl } from '../url.ts';
import { accessTo } from './access.ts';
import { sqsOptions } from './options.ts';
import type { SqsUrl } from './url.ts';

const ROLE = 'arn:aws:iam::123456789012:role/shop';
const IN_AWS = 'https://sqs.eu-west-1.amazonaws.com/123456789012/q';
const ALL = { direct: true, roles: [ROLE] };

/** It only decides. Nothing is sent. */
function decide(url: string, given: object, identity?: CloudIdentity) {
  const options = sqsOptions({ region: 'eu-west-1', ...given });
  return accessTo(parseBrokerUrl(url) as SqsUrl, options, identity, options.predefined.get('q'));
}

const queue = (fields: object = {}) => ({ predefined_queues: { q: { url: IN_AWS, ...fields } } });
const refusal = (reason: string, words: string) =>
  expect.objectContaining({ reason, message: expect.stringContaining(words) });

describe('who signs', () => {
  test.each([
    ['sqs://id:se%2Fcret@\n', {}, undefined, { accessKeyId: 'id', secretAccessKey: 'se/cret' }],
    ['SQS://id:secret@', {}, ALL, { kind: 'Keys' }],
    ['sqs://id:secret@', { ...queue(), sts_role_arn: ROLE }, ALL, { roleArn: ROLE }],
    ['sqs://id:secret@', { ...queue(), sts_role_arn: ROLE }, undefined, { besideRole: true }],
    ['sqs://id:secret@emulator', { ...queue(), sts_role_arn: ROLE }, ALL, { kind: 'Keys' }],
    [
      'sqs://a:b@',
      queue({ access_key_id: 'c', secret_access_key: 'd' }),
      ALL,
      { accessKeyId: 'c' },
    ],
    ['sqs://', {}, ALL, { kind: 'Operator' }],
    ['sqs://', queue(), ALL, { kind: 'Operator' }],
    ['sqs://sqs-fips.us-east-1.amazonaws.com', { is_secure: true }, ALL, { kind: 'Operator' }],
    ['sqs://', { ...queue(), sts_role_arn: ROLE }, { ...ALL, direct: false }, { roleArn: ROLE }],
  ])('%j with %j', (url, options, identity, signer) => {
    expect(decide(url, options, identity).signer).toMatchObject(signer);
  });
});

describe("the operator's identity is refused", () => {
  test.each([
    [{}, undefined, 'cloudIdentity.namespaces'],
    [{}, { direct: false, roles: [ROLE] }, 'cloudIdentity.namespaces'],
    [{ sts_role_arn: ROLE }, { direct: false, roles: [ROLE] }, 'cloudIdentity.namespaces'],
    [{ ...queue(), sts_role_arn: `${ROLE}-admin` }, ALL, 'cloudIdentity.roles'],
    [{ ...queue(), sts_role_arn: ROLE }, { direct: true, roles: [] }, 'cloudIdentity.roles'],
  ])('for %j where %j is granted', (options, identity, words) => {
    expect(() => decide('sqs://', options, identity)).toThrow(refusal('IdentityNotAllowed', words));
  });

  test.each([
    ['sqs://localstack:4566', {}],
    ['sqs://sqs.eu-west-1.amazonaws.com', {}],
    ['sqs://sqs.eu-west-1.amazonaws.com:8443', { is_secure: true }],
    ['sqs://sqs.eu-west-1.amazonaws.com.example', { is_secure: true }],
    ['sqs://sqs.s3-eu-west-1.amazonaws.com', { is_secure: true }],
    ['sqs://a.execute-api.eu-west-1.amazonaws.com', { is_secure: true }],
    ['sqs://', queue({ url: 'https://queues.example/1/q' })],
    ['sqs://', queue({ url: 'https://sqs.eu-west-1.amazonaws.com@queues.example/1/q' })],
    ['sqs://', queue({ url: IN_AWS.replace('https', 'http') })],
    ['sqs://', { ...queue({ url: 'https://queues.example/1/q' }), sts_role_arn: ROLE }],
  ])('at %s with %j', (url, options) => {
    expect(() => decide(url, options, ALL)).toThrow(refusal('IdentityNotAllowed', "AWS's own"));
  });
});

test.each([
  ['sqs://', { region: null }, 'region must be set'],
  ['sqs://', { region: 's3-eu-west-1' }, 'region must be set'],
  ['sqs://', queue({ region: 'example/' }), 'region must be set'],
  ['sqs://id@', {}, 'both its id and its secret'],
  ['sqs://', queue({ secret_access_key: 'secret' }), 'both its id and its secret'],
  ['sqs://', queue({ access_key_id: 'id\n', secret_access_key: 's' }), 'line break'],
  ['sqs://', queue({ url: 'q' }), 'predefined_queues.q.url'],
  ['sqs://', queue({ url: `${IN_AWS}.fifo` }), '.fifo'],
  ['sqs://', { predefined_queues: ['q'] }, 'a map'],
])('%s with %j is invalid', (url, options, words) => {
  expect(() => decide(url, options, ALL)).toThrow(refusal('InvalidOptions', words));
});

test('a secret with a raw slash is told to be encoded', () => {
  expect(() => parseBrokerUrl('sqs://id:se/cret@')).toThrow('%2F');
});
