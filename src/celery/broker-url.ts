// What kombu's URLs have in common, whatever the broker.
import { ENCODE_PASSWORD, isHostName, splitUrl, UrlProblem, type UrlParts } from './url-parts.ts';

export interface Endpoint {
  host: string;
  port: number;
  username?: string;
  password?: string;
  tls?: TlsChecks;
}

export interface TlsChecks {
  verifyCertificate: boolean;
  verifyHostName: boolean;
  /** Never from a URL: the paths there are the worker's. */
  files?: TlsFiles;
}

/** In PEM form. */
export interface TlsFiles {
  ca?: string;
  cert?: string;
  key?: string;
}

export type OneOrMore<T> = [T, ...T[]];

/** One URL of a failover list. */
export interface UrlEntry extends UrlParts {
  scheme: string;
  endsWithSpace: boolean;
}

const SCHEME = /^([a-z][a-z0-9+]{0,63}):\/\//i;

/** With ssl_*, all that kombu's Connection takes from a query. Any other is a TypeError. */
const QUERY_OPTIONS = new Set(
  'connect_timeout credential_provider heartbeat insist login_method ssl'.split(' '),
);

export function schemeOf(text: string): string {
  const scheme = SCHEME.exec(text)?.[1];
  if (scheme !== undefined) return scheme.toLowerCase();
  if (text.trim() === '') throw new UrlProblem('the URL is empty');
  if (/^[\s"']/.test(text)) {
    throw new UrlProblem('the URL starts with white space or a quote; remove it');
  }
  throw new UrlProblem('the URL must start with a scheme, such as redis:// or amqp://');
}

/** The URLs between the semicolons, each of which must have one of these schemes. */
export function readFailoverList(url: string, schemes: readonly string[]): OneOrMore<UrlEntry> {
  const [first = '', ...alternates] = url.split(';');
  const entries: OneOrMore<UrlEntry> = [parseEntry(first)];
  for (const alternate of alternates) {
    if (withoutLineBreaks(alternate) === '') continue;
    const entry = parseAlternate(alternate, entries[0]);
    if (!schemes.includes(entry.scheme)) {
      throw new UrlProblem('the URLs of a failover list must all be of one kind of broker');
    }
    entries.push(entry);
  }
  return entries;
}

/** Python drops these anywhere in a URL, which is why a Secret's trailing newline is harmless. */
function withoutLineBreaks(text: string): string {
  return text.replaceAll(/[\t\r\n]/g, '');
}

export function parseEntry(text: string): UrlEntry {
  const scheme = schemeOf(text);
  const rest = withoutLineBreaks(text.slice(`${scheme}://`.length));
  const entry = { scheme, endsWithSpace: rest.endsWith(' '), ...splitUrl(rest) };
  for (const option of entry.query.keys()) {
    if (QUERY_OPTIONS.has(option) || option.startsWith('ssl_')) continue;
    const named = /^\w{1,40}$/.test(option) ? `the query option "${option}"` : 'this query';
    throw new UrlProblem(`Celery does not take ${named}; move it to transportOptions or remove it`);
  }
  return entry;
}

function parseAlternate(text: string, first: UrlEntry): UrlEntry {
  if (text.includes('://')) return parseEntry(text);
  const host = withoutLineBreaks(text);
  if (isHostName(host)) return { ...first, host };
  throw new UrlProblem(`a ";" must be followed by another whole URL; ${ENCODE_PASSWORD}`);
}

/** Kombu keeps the port and path of the previous URL in a list when the next names none. */
export function inTurn<T>(
  [first, ...rest]: OneOrMore<UrlEntry>,
  convert: (entry: UrlEntry, previous?: T) => T,
): OneOrMore<T> {
  const endpoints: OneOrMore<T> = [convert(first)];
  for (const entry of rest) endpoints.push(convert(entry, endpoints.at(-1)));
  return endpoints;
}

export function hasSslOptions({ query }: UrlEntry): boolean {
  return query.keys().some((option) => option.startsWith('ssl_'));
}
