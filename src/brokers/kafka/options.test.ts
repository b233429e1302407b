import { expect, test } from 'vitest';
import { kafkaOptions } from './options.ts';
import { parseKafkaUrl } from './url.ts';

const read = (options: Record<string, unknown>) =>
  kafkaOptions(parseKafkaUrl('kafka://shop:hunter2@a:1'), options);
const SASL = { security_protocol: 'SASL_PLAINTEXT', sasl_mechanism: 'PLAIN' };
const A = { host: 'a', port: 1 };
const LOGIN = { mechanism: 'PLAIN', username: 'shop', password: 'hunter2' };

test.for<[string, Record<string, unknown>, object[]]>([
  ['the login is not sent by default', { sasl_mechanism: 'PLAIN' }, [A]],
  ['SASL', SASL, [{ ...A, ...LOGIN }]],
  [
    'TLS checks all',
    { security_protocol: 'ssl' },
    [{ ...A, tls: { verifyCertificate: true, verifyHostName: true, files: {} } }],
  ],
  [
    'unless librdkafka would not',
    {
      kafka_common_config: {
        'security.protocol': 'SSL',
        'enable.ssl.certificate.verification': false,
        'ssl.endpoint.identification.algorithm': 'none',
        'ssl.ca.location': '/etc/shadow',
        'ssl.ca.pem': 'CA',
      },
    },
    [{ ...A, tls: { verifyCertificate: false, verifyHostName: false, files: { ca: 'CA' } } }],
  ],
  [
    "the consumer's settings win over the common ones, and those over the URL",
    {
      ...SASL,
      kafka_common_config: { 'bootstrap.servers': 'SASL_SSL://B:2, [::1]', 'sasl.username': 'x' },
      kafka_consumer_config: { 'sasl.username': 'y' },
    },
    [
      { host: 'b', port: 2 },
      { host: '::1', port: 9092 },
    ].map((server) => ({ ...server, ...LOGIN, username: 'y' })),
  ],
])('%s', ([, options, bootstrap]) => {
  expect(read(options).bootstrap).toEqual(bootstrap);
});

test('the group, and where a new one begins', () => {
  expect(read({})).toMatchObject({ group: undefined, skipsBacklog: false });
  const kafka_consumer_config = { 'group.id': 'shop', 'auto.offset.reset': 'latest' };
  expect(read({ kafka_consumer_config })).toMatchObject({ group: 'shop', skipsBacklog: true });
});

test.for<[Record<string, unknown>, string, string]>([
  [{ security_protocol: 'tls' }, 'InvalidOptions', 'security_protocol'],
  [{ ...SASL, sasl_mechanism: 'GSSAPI' }, 'UnsupportedTransport', 'spec.replicas'],
  [
    { kafka_common_config: { 'security.protocol': 'sasl_ssl', 'sasl.mechanisms': 'PLAIN' } },
    'InvalidOptions',
    'a user name',
  ],
  [
    { kafka_common_config: { 'bootstrap.servers': 'a:hunter2' } },
    'InvalidOptions',
    'bootstrap.servers',
  ],
  [{ kafka_consumer_config: 'hunter2' }, 'InvalidOptions', 'a map'],
])('%j is refused', ([options, reason, words]) => {
  const message = expect.stringMatching(`^(?!.*hunter2).*${words}`);
  expect(() => read(options)).toThrow(expect.objectContaining({ reason, message }));
});

test('spec.tls does not go with a protocol that has no TLS', () => {
  expect(() => kafkaOptions(parseKafkaUrl('kafka://a:1'), SASL, { verifyHostName: true })).toThrow(
    'ssl or sasl_ssl',
  );
});
