import { z } from 'zod';
import { tryParseDuration } from '../time/duration.ts';
import { brokerEnv, keyIn } from './broker-env.ts';
import { celDuration, commonStatus, duration, freeFormMap, objectName } from './fields.ts';
import type { Kind } from './kind.ts';
import { exactlyOneOf, withRules } from './rules.ts';

const secretKey = z.object({ secretKeyRef: keyIn('Secret').describe('One key of a Secret.') });

const fields = z.object({
  url: z
    .string()
    .min(1)
    .max(4096)
    .optional()
    .describe(
      'The broker URL as Celery takes it, such as redis://redis:6379/0. A short host name means a Service in this namespace. For a password, use urlFrom, or $(NAME) with env.',
    ),
  urlFrom: secretKey
    .optional()
    .describe('The URL, from a Secret. Workers get it by reference; it is never copied.'),
  env: brokerEnv
    .optional()
    .describe(
      'Variables for $(NAME) in url, written and expanded as on a container. Workers get them by reference.',
    ),
  // No default in the schema, since a new one would change every pool's hash.
  configureWorkers: z
    .boolean()
    .optional()
    .describe(
      'False: workers keep the URL, transport options and TLS settings that their app works out, and this resource only tells the operator where the broker is. True unless set.',
    ),
  transportOptions: freeFormMap
    .optional()
    .describe(
      "Celery's broker_transport_options, such as global_keyprefix or visibility_timeout. The operator reads the broker with them, and workers get them merged over the app's.",
    ),
  transportOptionsFrom: secretKey
    .optional()
    .describe(
      'More transport options, as a JSON object in a Secret. Each replaces the one of its name in transportOptions.',
    ),
  pollInterval: duration
    .optional()
    .describe(
      'The least time between readings of the queues, for a broker that bills by the command. A pool can wake that much later. Unless set, it is from 0.1s on Redis to 5s on SQS.',
    ),
  sharedWith: z
    .array(
      z
        .string()
        .regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/)
        .max(63),
    )
    .max(256)
    .optional()
    .describe(
      "Other namespaces whose resources may change this server through the operator. A server that asks for no login, and is a Service of this namespace, is otherwise this namespace's alone.",
    ),
  tls: z
    .object({
      secretName: objectName
        .optional()
        .describe(
          'A Secret in this namespace with ca.crt, or tls.crt and tls.key, or all three. It is mounted in the workers. With rediss and amqps it may be left out, to set only verifyHostName for the operator.',
        ),
      verifyHostName: z
        .boolean()
        .default(true)
        .describe('Whether the certificate must be for the host that is dialled.'),
    })
    .optional()
    .describe(
      'A private CA and a client certificate for rediss, amqps, Sentinel, PostgreSQL or Kafka.',
    ),
});

const spec = withRules(fields, [
  exactlyOneOf(['url', 'urlFrom']),
  {
    cel: '!has(self.env) || !has(self.urlFrom)',
    holds: ({ env, urlFrom }) => env === undefined || urlFrom === undefined,
    field: 'env',
    message: 'env fills in url, and nothing in urlFrom; remove one of the two',
  },
  {
    cel: `!has(self.pollInterval) || ${celDuration('self.pollInterval')} <= duration('5m')`,
    holds: ({ pollInterval = '0s' }) => (tryParseDuration(pollInterval) ?? 0) <= 300_000,
    field: 'pollInterval',
    message: 'must be at most 5m',
  },
]);

const status = z.object({
  ...commonStatus,
  transport: z.string().optional().describe('The kind of broker.'),
  address: z.string().optional().describe('Where it is, without credentials.'),
  owner: z
    .string()
    .optional()
    .describe(
      "NAMESPACE/NAME of the CeleryBroker whose server this is, if that is another namespace's.",
    ),
  secretOptions: z
    .enum(['ForWorkers', 'ForOperator', 'Mixed'])
    .optional()
    .describe(
      "Whom the options of transportOptionsFrom are for. Workers never get the operator's key.",
    ),
  secrets: z
    .object({
      references: z.string().describe('A hash of the names of the Secrets and their keys.'),
      fingerprint: z.string().describe("An HMAC of their contents, keyed with the Secrets' UIDs."),
      unproven: z
        .boolean()
        .optional()
        .describe('The contents have changed, and have not been seen to work yet.'),
    })
    .optional()
    .describe('What the operator last saw in the Secrets, to tell when they change.'),
  secretsRotatedAt: z
    .string()
    .optional()
    .describe('When changed Secrets were last seen to work. Each new value replaces the workers.'),
});

export function configuresWorkers({ configureWorkers }: BrokerSpec): boolean {
  return configureWorkers !== false;
}

export type BrokerSpec = z.output<typeof spec>;
export type BrokerStatus = z.output<typeof status>;

export const brokerKind: Kind<typeof spec, typeof status> = {
  kind: 'CeleryBroker',
  plural: 'celerybrokers',
  shortName: 'cbroker',
  description: 'A message broker that Celery apps in this namespace use.',
  spec,
  status,
  columns: [
    { name: 'Transport', type: 'string', jsonPath: '.status.transport' },
    { name: 'Address', type: 'string', jsonPath: '.status.address' },
  ],
};
