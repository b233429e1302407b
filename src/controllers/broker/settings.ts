import type { BrokerSpec, BrokerStatus } from '../../api/broker.ts';
import { FREE_FORM_LIMIT_BYTES } from '../../api/fields.ts';
import type { BrokerSettings, TlsSettings } from '../../brokers/broker.ts';
import { audienceOf } from '../../brokers/transport-options.ts';
import { isObject } from '../../json/json.ts';
import { MOST_NESTING, pathTooDeep } from '../../json/nesting.ts';
import { composeUrl } from '../../manifests/broker-url.ts';
import { SecretError, type SecretReader } from './secrets.ts';

/** A broker's spec with its references filled in. Throws a SecretError. */
export async function resolveSettings(
  spec: BrokerSpec,
  secrets: SecretReader,
): Promise<
  Pick<BrokerSettings, 'url' | 'transportOptions' | 'tls'> & Pick<BrokerStatus, 'secretOptions'>
> {
  const { transportOptions, transportOptionsFrom, tls } = spec;
  const optionsKey = transportOptionsFrom?.secretKeyRef;
  const url = await readUrl(spec, secrets);
  const hidden =
    optionsKey && parseOptions(await secrets.required('transportOptionsFrom', optionsKey));
  return {
    url,
    transportOptions: { ...transportOptions, ...hidden },
    secretOptions: hidden && audienceOf(hidden),
    tls: tls && (await readTls(tls, secrets)),
  };
}

async function readUrl(spec: BrokerSpec, secrets: SecretReader): Promise<string> {
  const { url = '', urlFrom, env = [] } = spec;
  if (urlFrom) return secrets.required('urlFrom', urlFrom.secretKeyRef);
  // With nothing to expand, a $(NAME) is part of the password.
  if (env.length === 0) return url;
  const stored = new Map<string, string>();
  for (const [index, { name, valueFrom }] of env.entries()) {
    const value = await secrets.variable(`env[${index}].valueFrom`, valueFrom);
    if (value !== undefined) stored.set(name, value);
  }
  const composed = composeUrl(spec, stored);
  if ('url' in composed) return composed.url;
  throw new SecretError('InvalidUrl', `${composed.field}: ${composed.message}`);
}

/** What to say, beside a failure, of a $(NAME) that was taken as it is written. */
export function unfilledHint(spec: BrokerSpec): string | undefined {
  if (spec.url === undefined || spec.env?.length) return undefined;
  const composed = composeUrl(spec, new Map());
  return 'url' in composed ? undefined : `${composed.field} ${composed.message}`;
}

function parseOptions(text: string): object {
  let options: unknown;
  try {
    if (Buffer.byteLength(text) <= FREE_FORM_LIMIT_BYTES) options = JSON.parse(text);
  } catch {
    // The parser's message quotes the text.
  }
  if (isObject(options) && !pathTooDeep(options)) return options;
  throw new SecretError(
    'SecretInvalid',
    `spec.transportOptionsFrom: the value must be a JSON object of at most ${FREE_FORM_LIMIT_BYTES / 1024} KiB and ${MOST_NESTING} levels, such as {"region": "eu-west-1"}`,
  );
}

async function readTls(
  { secretName, verifyHostName }: NonNullable<BrokerSpec['tls']>,
  secrets: SecretReader,
): Promise<TlsSettings> {
  if (secretName === undefined) return { verifyHostName, hasNoSecret: true };
  // Some issuers leave a key in place and empty.
  const file = async (key: string): Promise<string | undefined> =>
    (await secrets.optional('tls', secretName, key)) || undefined;
  return {
    ca: await file('ca.crt'),
    cert: await file('tls.crt'),
    key: await file('tls.key'),
    verifyHostName,
  };
}
