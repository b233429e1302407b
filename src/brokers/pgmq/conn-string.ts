// The transport option conn_string replaces the URL. It is in either of libpq's two forms.
// pg-connection-string will not do: it has no name=value form and no list of hosts, decodes
// passwords differently, and opens the files that a string names.
import { isIP } from 'node:net';
import type { TlsChecks } from '../../celery/broker-url.ts';
import { isHostName, percentDecode } from '../../celery/url-parts.ts';
import type { BrokerError } from '../broker.ts';
import { invalidOption, textOption, type Options } from '../transport-options.ts';
import { DEFAULT_ENDPOINT, PREFER_TLS, type PgmqEndpoint, type PgmqUrl } from './url.ts';

type Field = [name: string, value: string];

const LONGEST = 16_384;
const MOST_HOSTS = 16;

const SSL_MODES = new Map<string, TlsChecks | undefined>([
  ['disable', undefined],
  ['allow', PREFER_TLS],
  ['prefer', PREFER_TLS],
  ['require', { verifyCertificate: false, verifyHostName: false }],
  ['verify-ca', { verifyCertificate: true, verifyHostName: false }],
  ['verify-full', { verifyCertificate: true, verifyHostName: true }],
]);

/** Throws a BrokerError, which never quotes the string. */
export function withConnString(url: PgmqUrl, options: Options): PgmqUrl {
  const text = textOption(options, 'conn_string');
  if (!text?.trim()) return url;
  if (text.length > LONGEST) throw invalid(`at most ${LONGEST} characters long`);
  const fields = new Map(fieldsOf(text).map(inTodaysWords));
  // The name of a database is shown, as a part of the broker's address.
  if (/password\s*=/i.test(`${fields.get('user')} ${fields.get('dbname')}`)) {
    throw invalid('given its password as a field of its own; look for an empty value before it');
  }
  const mode =
    fields.get('sslmode') || (fields.get('sslrootcert') === 'system' ? 'verify-full' : 'prefer');
  if (!SSL_MODES.has(mode)) {
    throw invalid(`given an sslmode among ${[...SSL_MODES.keys()].join(', ')}`);
  }
  const [first = '', ...others] = (fields.get('host') ?? '').split(',', MOST_HOSTS);
  const ports = (fields.get('port') ?? '').split(',');
  const endpointOf = (host: string, index: number): PgmqEndpoint => ({
    host: hostOf(host),
    port: portOf(ports[ports.length > 1 ? index : 0]),
    username: fields.get('user') || DEFAULT_ENDPOINT.username,
    password: fields.get('password') || DEFAULT_ENDPOINT.password,
    database: fields.get('dbname') || DEFAULT_ENDPOINT.database,
    tls: SSL_MODES.get(mode),
  });
  return {
    ...url,
    endpoints: [endpointOf(first, 0), ...others.map((host, i) => endpointOf(host, i + 1))],
  };
}

function fieldsOf(text: string): Field[] {
  const [, uri] = /^[\w+]+:\/\/(.*)/s.exec(text.trim()) ?? [];
  if (uri !== undefined) return fieldsOfUri(uri);
  return text.includes('=') ? fieldsOfPairs(text) : [['host', text.trim()]];
}

/** libpq has two older ways to ask for TLS. */
function inTodaysWords([name, value]: Field): Field {
  if (name === 'ssl' && value === 'true') return ['sslmode', 'require'];
  if (name === 'requiressl') return ['sslmode', value.startsWith('1') ? 'require' : 'prefer'];
  return [name, value];
}

/** As pgmq's client does, it cuts at the last "@", so a password may hold any character. */
function fieldsOfUri(text: string): Field[] {
  const at = text.lastIndexOf('@');
  const login = text.slice(0, Math.max(at, 0));
  // Otherwise the end of "?password=a@b" would pass for a host, and be shown as one.
  if (/\?[a-z_]{3,}=/.test(login)) {
    throw invalid('written with %40 for an "@" in its options, and %3F for a "?" in its login');
  }
  const [user = '', ...password] = login.split(':');
  const [, servers = '', dbname = '', query = ''] =
    /^([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(text.slice(at + 1)) ?? [];
  const parts = servers.split(',').map((each) => /^(\[.*\]|[^:]*):?(.*)$/s.exec(each) ?? []);
  const given = {
    user,
    password: password.join(':'),
    host: parts.map(([, host = '']) => host.replace(/^\[(.*)\]$/, '$1')).join(),
    port: parts.map(([, , port]) => port).join(),
    dbname,
  };
  const pairs = query.split('&').map((pair) => pair.split(/=(.*)/s));
  return [...Object.entries(given), ...pairs].map(([name = '', value = '']) => [
    percentDecode(name),
    percentDecode(value),
  ]);
}

function fieldsOfPairs(text: string): Field[] {
  // To libpq only ASCII's spaces are such, which are fewer than \s.
  const pair =
    /\s*(\w+)\s*=[ \t-\r]*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^ \t-\r\\]|\\.?)*))[ \t-\r]*/sy;
  const fields: Field[] = [];
  while (pair.lastIndex < text.length) {
    const [, name, quoted, bare = ''] = pair.exec(text) ?? [];
    if (name === undefined) {
      throw invalid("a postgresql:// URL, or name=value pairs with any space inside 'quotes'");
    }
    fields.push([name, (quoted ?? bare).replaceAll(/\\(.?)/gs, '$1')]);
  }
  return fields;
}

function hostOf(text: string): string {
  if (text === '') return DEFAULT_ENDPOINT.host;
  if (isHostName(text) || isIP(text)) return text.toLowerCase();
  throw invalid("given a host's name or address, since the operator cannot reach a pod's socket");
}

function portOf(text = ''): number {
  if (/^\d{0,5}$/.test(text) && Number(text) <= 65_535)
    return Number(text) || DEFAULT_ENDPOINT.port;
  throw invalid('given a port that is a number up to 65535');
}

function invalid(expected: string): BrokerError {
  return invalidOption('conn_string', expected);
}
