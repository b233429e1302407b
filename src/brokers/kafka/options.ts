// What kombu would give librdkafka, as far as it says where the tasks are and how to log in.
import type { Endpoint, OneOrMore, TlsChecks } from '../../celery/broker-url.ts';
import { splitUrl, UrlProblem } from '../../celery/url-parts.ts';
import { BrokerError, type TlsSettings } from '../broker.ts';
import { withTls } from '../network/tls.ts';
import { invalidOption, mapOption, textOption, type Options } from '../transport-options.ts';
import { DEFAULT_PORT, type KafkaUrl } from './url.ts';

const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'] as const;
const PROTOCOLS = ['plaintext', 'ssl', 'sasl_plaintext', 'sasl_ssl'];
const MOST_SERVERS = 32;

export interface KafkaEndpoint extends Endpoint {
  mechanism?: (typeof MECHANISMS)[number];
}

export interface KafkaOptions {
  bootstrap: OneOrMore<KafkaEndpoint>;
  /** Absent: each topic has a group of its own. */
  group?: string;
  /** A group that has committed nothing begins at the end of its topic. */
  skipsBacklog: boolean;
}

/** The text of the first of a setting's names that is set. */
type Setting = (...names: string[]) => string | undefined;

/** Throws a BrokerError. */
export function kafkaOptions(url: KafkaUrl, options: Options, tls?: TlsSettings): KafkaOptions {
  const setting = settingsIn({
    ...mapOption(options, 'kafka_common_config'),
    ...mapOption(options, 'kafka_consumer_config'),
  });
  const ownProtocol = textOption(options, 'security_protocol')?.toLowerCase() ?? 'plaintext';
  const protocol = setting('security.protocol')?.toLowerCase() ?? ownProtocol;
  if (!PROTOCOLS.includes(protocol)) {
    throw invalidOption('security_protocol', `one of ${PROTOCOLS.join(', ')}`);
  }
  if (tls && !protocol.endsWith('ssl')) {
    // Otherwise a worker whose probe did not load would send its password in the clear.
    throw invalidOption('security_protocol', 'ssl or sasl_ssl, since spec.tls is set');
  }
  // kombu passes the URL's login on only under its own option.
  const inUrl = ownProtocol === 'plaintext' ? undefined : url.endpoints[0];
  const access = {
    tls: protocol.endsWith('ssl') ? checksOf(setting) : undefined,
    ...(protocol.startsWith('sasl') && loginOf(setting, options, inUrl)),
  };
  const [first, ...others] = serversOf(setting) ?? url.endpoints;
  const reach = ({ host, port }: Endpoint): KafkaEndpoint => ({ host, port, ...access });
  const endpoints: OneOrMore<KafkaEndpoint> = [reach(first), ...others.map(reach)];
  return {
    bootstrap: withTls({ endpoints }, tls, undefined).endpoints,
    group: setting('group.id'),
    skipsBacklog: /^(?:latest|largest|end)$/i.test(setting('auto.offset.reset') ?? ''),
  };
}

function settingsIn(config: Options): Setting {
  return (...names) =>
    names
      .map((name) => config[name])
      .filter(
        (value) =>
          typeof value === 'string' || typeof value === 'boolean' || typeof value === 'number',
      )
      .map(String)[0];
}

/** The files that a setting names are the worker's. One that holds the text itself can be used. */
function checksOf(setting: Setting): TlsChecks {
  const [ca, cert, key] = ['ca', 'certificate', 'key'].map((name) => setting(`ssl.${name}.pem`));
  return {
    verifyCertificate: !/^(?:false|0|f)$/i.test(
      setting('enable.ssl.certificate.verification') ?? '',
    ),
    verifyHostName: setting('ssl.endpoint.identification.algorithm')?.toLowerCase() !== 'none',
    files: { ca, cert, key },
  };
}

function loginOf(
  setting: Setting,
  options: Options,
  inUrl: Endpoint | undefined,
): Pick<KafkaEndpoint, 'mechanism' | 'username' | 'password'> {
  const named =
    setting('sasl.mechanism', 'sasl.mechanisms') ?? textOption(options, 'sasl_mechanism');
  const mechanism = MECHANISMS.find((each) => each === named);
  if (!mechanism) {
    throw new BrokerError(
      'UnsupportedTransport',
      `the operator logs in to Kafka only with a sasl_mechanism of ${MECHANISMS.join(', ')}, or by certificate; set one, or give its pools a fixed size with spec.replicas`,
    );
  }
  const username = setting('sasl.username') ?? inUrl?.username;
  const password = setting('sasl.password') ?? inUrl?.password;
  if (username && password) return { mechanism, username, password };
  throw new BrokerError(
    'InvalidOptions',
    'SASL needs a user name and a password; put them in the URL, and set transportOptions.security_protocol',
  );
}

function serversOf(setting: Setting): OneOrMore<Endpoint> | undefined {
  const list = setting('bootstrap.servers', 'metadata.broker.list');
  const [first, ...others] =
    list
      ?.split(/[\s,]+/, MOST_SERVERS)
      .filter(Boolean)
      .map(serverOf) ?? [];
  return first && [first, ...others];
}

function serverOf(text: string): Endpoint {
  try {
    const { host = 'localhost', port = DEFAULT_PORT } = splitUrl(text.replace(/^\w+:\/\//, ''));
    return { host, port };
  } catch (error) {
    if (!(error instanceof UrlProblem)) throw error;
    throw invalidOption('kafka_common_config["bootstrap.servers"]', 'a list such as a:9092,b:9092');
  }
}
