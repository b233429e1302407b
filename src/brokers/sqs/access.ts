// Decides where requests go and who signs them. Anyone who may write a CeleryBroker chooses its
// settings, so this is what keeps them from borrowing the operator's own identity.
import type { Endpoint } from '../../celery/broker-url.ts';
import { BrokerError, type CloudIdentity } from '../broker.ts';
import { invalidOption } from '../transport-options.ts';
import type { PredefinedQueue, SqsOptions } from './options.ts';
import type { SqsUrl } from './url.ts';

export type Signer =
  | { kind: 'Keys'; accessKeyId: string; secretAccessKey: string; besideRole?: true }
  | { kind: 'Operator' }
  | { kind: 'Role'; roleArn: string };

export interface Access {
  region: string;
  /** Absent: the one that AWS has for the region. */
  endpoint?: Endpoint;
  signer: Signer;
}

// A region becomes part of a host name. With a digit in its first part, it could name a bucket.
const REGION = String.raw`[a-z]{2,4}(?:-[a-z]{2,20}){1,3}-\d{1,2}`;
const AWS_REGION = new RegExp(`^${REGION}$`);
const SQS_HOSTS = [
  String.raw`sqs(?:-fips)?\.${REGION}\.(?:amazonaws\.com(?:\.cn)?|api\.aws)`,
  String.raw`(?:${REGION}\.)?queue\.amazonaws\.com`,
  String.raw`vpce-[a-z0-9-]+\.sqs\.${REGION}\.vpce\.amazonaws\.com`,
];
const SQS_HOST = new RegExp(`^(?:${SQS_HOSTS.join('|')})$`);

const GIVE_KEYS = 'put an access key in the URL or in predefined_queues';

/** For one predefined queue, or else for all queues. Throws a BrokerError. */
export function accessTo(
  url: SqsUrl,
  options: SqsOptions,
  identity: CloudIdentity | undefined,
  queue?: PredefinedQueue,
): Access {
  const endpoint = endpointOf(url, options);
  const region = regionOf(queue?.region ?? options.region, endpoint);
  const accessKeyId = queue?.accessKeyId ?? url.accessKeyId;
  const secretAccessKey = queue?.secretAccessKey ?? url.secretAccessKey;
  const endpointInAws =
    !endpoint || (endpoint.tls && endpoint.port === 443 && isSqs(endpoint.host));
  const isAws = endpointInAws && (!queue || isSqsUrl(queue.url)) && AWS_REGION.test(region);
  const { roleArn } = options;
  // As in kombu, the role wins over any keys. Where it is not ours to take, they are all we have.
  if (roleArn !== undefined && isAws && identity?.roles.includes(roleArn)) {
    return { region, endpoint, signer: { kind: 'Role', roleArn } };
  }
  if (accessKeyId && secretAccessKey) {
    if (!/^[!-~]+$/.test(accessKeyId)) {
      throw new BrokerError('InvalidOptions', 'an access key id holds a space or a line break');
    }
    return {
      region,
      endpoint,
      signer: {
        kind: 'Keys',
        accessKeyId,
        secretAccessKey,
        ...(roleArn !== undefined && { besideRole: true }),
      },
    };
  }
  if (accessKeyId || secretAccessKey) {
    const message = 'an access key needs both its id and its secret, as in sqs://ID:SECRET@';
    throw new BrokerError('InvalidOptions', message);
  }

  const signer = borrowedSigner(roleArn, identity);
  if (!isAws) {
    throw new BrokerError(
      'IdentityNotAllowed',
      `the operator's own identity is used only with AWS's own SQS addresses and regions, over HTTPS; ${GIVE_KEYS}`,
    );
  }
  return { region, endpoint, signer };
}

function borrowedSigner(roleArn: string | undefined, identity: CloudIdentity | undefined): Signer {
  if (roleArn === undefined && identity?.direct) return { kind: 'Operator' };
  if (roleArn !== undefined && identity?.roles.includes(roleArn)) return { kind: 'Role', roleArn };
  const [what, value] =
    roleArn === undefined ? ['use its own identity', 'namespaces'] : ['take sts_role_arn', 'roles'];
  throw new BrokerError(
    'IdentityNotAllowed',
    `there is no access key, and the operator may not ${what} for this namespace; ${GIVE_KEYS}, or have its installer allow that in the chart's cloudIdentity.${value}`,
  );
}

/** As in kombu, a host in the URL means plain HTTP unless is_secure is set. */
function endpointOf({ host, port }: SqsUrl, { isSecure }: SqsOptions): Endpoint | undefined {
  if (host === undefined) return undefined;
  const tls = isSecure ? { verifyCertificate: true, verifyHostName: true } : undefined;
  return { host, port: port ?? (isSecure ? 443 : 80), tls };
}

function regionOf(region: string | undefined, endpoint: Endpoint | undefined): string {
  if (endpoint && !isSqs(endpoint.host)) {
    if (/^[a-z0-9][a-z0-9-]{0,61}[a-z0-9]$/i.test(region ?? 'us-east-1')) {
      return region ?? 'us-east-1';
    }
  } else if (region !== undefined && AWS_REGION.test(region)) {
    return region;
  }
  // A worker would fall back on its own environment. A wrong guess would read as empty queues.
  throw invalidOption('region', "set to the queues' region, such as eu-west-1");
}

function isSqs(host: string): boolean {
  return SQS_HOST.test(host);
}

function isSqsUrl(text: string): boolean {
  const { origin, hostname } = new URL(text);
  return isSqs(hostname) && origin === `https://${hostname}`;
}
