/** A URL that cannot be used. The message never quotes a part that could be a password. */
export class UrlProblem extends Error {}

export interface UrlParts {
  host?: string;
  port?: number;
  username?: string;
  password?: string;
  /** Without its first slash. */
  path?: string;
  query: Map<string, string>;
}

export const ENCODE_PASSWORD =
  'percent-encode these characters in a user name or password: ' +
  '/ as %2F, ? as %3F, # as %23, ; as %3B, [ as %5B and ] as %5D';

/**
 * Splits what follows "scheme://" as kombu does, through Python's urlparse. The URL class
 * would differ: it refuses an empty host, resolves "..", and takes what Python refuses.
 */
export function splitUrl(text: string): UrlParts {
  const [beforeFragment] = cut(text, '#');
  const [beforeQuery, query] = cut(beforeFragment, '?');
  const [authority, path] = cut(beforeQuery, '/');
  // Otherwise the pieces of a password would pass for a host and a path, and be shown as such.
  if (text.includes('@', authority.length)) {
    throw new UrlProblem(
      `the URL has an "@" after its host; ${ENCODE_PASSWORD}, and write any later "@" as %40`,
    );
  }
  const at = authority.lastIndexOf('@');
  const login = authority.slice(0, Math.max(at, 0));
  if (/[[\]]/.test(login)) {
    throw new UrlProblem(`Celery takes brackets for an IPv6 address; ${ENCODE_PASSWORD}`);
  }
  if (/[/?#@:]/.test(login.replaceAll(/[@:]/g, '').normalize('NFKC'))) {
    throw new UrlProblem(
      'the login holds a character that looks like URL punctuation; percent-encode it',
    );
  }
  const [username, password] = cut(login, ':');
  return {
    ...splitHostAndPort(authority.slice(at + 1)),
    username: percentDecode(username) || undefined,
    password: percentDecode(password) || undefined,
    path: percentDecode(path) || undefined,
    query: new Map([...new URLSearchParams(`?${query}`)].filter(([, value]) => value !== '')),
  };
}

export function isHostName(text: string): boolean {
  return /^(?:[\p{L}\p{N}_-]{1,63}\.)*[\p{L}\p{N}_-]{1,63}\.?$/u.test(text) && text.length < 255;
}

function splitHostAndPort(text: string): Pick<UrlParts, 'host' | 'port'> {
  const bracketed = /^\[([^\]]*)\](?::(.*))?$/s.exec(text);
  if (bracketed) {
    const [, host = '', port = ''] = bracketed;
    if (!/^[0-9a-f:.]+$/i.test(host) || !URL.canParse(`http://[${host}]`)) {
      throw new UrlProblem('the host in brackets is not an IPv6 address');
    }
    return { host: host.toLowerCase(), port: parsePort(port) };
  }
  const [name, port] = cut(text, ':');
  if (port.includes(':')) {
    throw new UrlProblem('the host has more than one ":"; put an IPv6 address in brackets');
  }
  const host = percentDecode(name.toLowerCase());
  if (host !== '' && !isHostName(host)) {
    throw new UrlProblem(
      'the host is not a valid name; look for a space, a quote or a variable that was not filled in',
    );
  }
  return { host: host || undefined, port: parsePort(port) };
}

function parsePort(text: string): number | undefined {
  if (!/^[0-9]*$/.test(text) || Number(text) > 65_535) {
    throw new UrlProblem(`the port is not a number up to 65535; correct it, or ${ENCODE_PASSWORD}`);
  }
  return Number(text) || undefined;
}

/** As Python's unquote: a stray "%" stays, and bytes that are not UTF-8 are replaced. */
export function percentDecode(text: string): string {
  return text.replaceAll(/(?:%[0-9a-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
}

function cut(text: string, separator: string): [before: string, after: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + 1)];
}
