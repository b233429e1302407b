import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { brokerUrlProblem, parseBrokerUrl } from './url.ts';

function endpoints(url: string) {
  const parsed = parseBrokerUrl(url);
  return parsed.transport === 'other' ? [] : parsed.endpoints;
}

describe('parseBrokerUrl', () => {
  test.each([
    ['amqp://', { host: 'localhost', port: 5672, username: 'guest', virtualHost: '/' }],
    [
      'amqps://mq//',
      { port: 5671, virtualHost: '/', tls: { verifyCertificate: true, verifyHostName: true } },
    ],
    ['librabbitmq://mq/%2F', { virtualHost: '/', tls: undefined }],
    ['pyamqp://mq//x', { virtualHost: '/x' }],
    ['redis://:pw@cache/2\r\n', { host: 'cache', port: 6379, password: 'pw', database: 2 }],
    ['rediss://cache', { tls: { verifyCertificate: true, verifyHostName: true } }],
    ['rediss://cache?ssl_cert_reqs=none', { tls: { verifyCertificate: false } }],
    ['rediss://cache?ssl_ca_certs=/ca.crt', { tls: { verifyCertificate: true } }],
    ['redis://[fd00::1]:7000', { host: 'fd00::1', port: 7000 }],
  ])('reads %j', (url, expected) => {
    expect(endpoints(url)).toMatchObject([expected]);
  });

  test("takes the master's login and database from the first URL of a Sentinel list", () => {
    expect(endpoints('sentinel://:pw@a:1/4;sentinel://:other@b/5;')).toMatchObject([
      { host: 'a', port: 1, password: 'pw', database: 4 },
      { host: 'b', port: 26_379, password: 'pw', database: 4 },
    ]);
  });

  test('decodes any login that was percent-encoded', async () => {
    const text = fc.string({ minLength: 1, unit: 'grapheme' });
    await fc.assert(
      fc.property(text, text, (username, password) => {
        const login = `${encodeURIComponent(username)}:${encodeURIComponent(password)}`;
        expect(endpoints(`amqp://${login}@mq`)).toMatchObject([{ username, password }]);
      }),
      { seed: 1 },
    );
  });
});

describe('brokerUrlProblem', () => {
  test.each(['mongodb://db/tasks', 'sqla+postgresql://db/tasks', 'redis+socket:///run/redis.sock'])(
    'has none with %s, which we cannot read',
    (url) => {
      expect(brokerUrlProblem(url)).toBeUndefined();
      expect(parseBrokerUrl(url).transport).toBe('other');
    },
  );

  test.each([
    ['\n', 'is empty'],
    [' redis://cache', 'white space'],
    ['"redis://cache"', 'quote'],
    ['cache:6379', 'must start with a scheme'],
    ['http://cache', 'no transport "http"'],
    ['redis://:a/b@cache', '%2F'],
    ['redis://:a#b@cache', '%23'],
    ['redis://:1;b@cache', '%3B'],
    ['redis://:a[b@cache', '%5B'],
    ['redis://cache:70000', 'port'],
    ['redis://fd00::1', 'brackets'],
    ['redis://[cache]', 'IPv6'],
    ['redis://$(HOST)', 'variable'],
    ['redis://cache/0/', 'database number'],
    ['redis://cache?socket_timeout=5', '"socket_timeout"; move it to transportOptions'],
    ['redis://cache?ssl=true', 'use rediss://'],
    ['rediss://cache?ssl_cert_reqs=None', 'required, optional or none'],
    ['amqps://mq?ssl_cert_reqs=none', 'only for Redis'],
    ['amqp://mq/shop ', 'ends with a space'],
    ['amqp://mq;redis://cache', 'one kind'],
    [`redis://${'a'.repeat(20_000)}`, 'longer than'],
  ])('names the cause: case %#', (url, words) => {
    expect(brokerUrlProblem(url)).toContain(words);
  });

  test('shows no piece of a raw password, neither in a problem nor as a host or a path', async () => {
    const piece = fc.constantFrom('zq', '77', ...'/?#;@:[]%=&+ .\n'.split(''));
    const password = fc.array(piece, { minLength: 1, maxLength: 8 }).map((all) => all.join(''));
    const scheme = fc.constantFrom('redis', 'amqp', 'sentinel');
    await fc.assert(
      fc.property(scheme, password, (scheme, password) => {
        const url = `${scheme}://user:${password}@broker/0`;
        const shown =
          brokerUrlProblem(url) ??
          JSON.stringify(endpoints(url).map((all) => ({ ...all, username: '', password: '' })));
        expect(shown).not.toMatch(/zq|77/);
      }),
      { seed: 2, numRuns: 4000 },
    );
  });

  test('never throws', async () => {
    const start = fc.constantFrom('', 'redis://', 'amqp://', 'sentinel://a;', 'rediss://a?');
    await fc.assert(
      fc.property(start, fc.string({ unit: 'binary' }), (start, rest) => {
        expect(() => brokerUrlProblem(start + rest)).not.toThrow();
      }),
      { seed: 3, numRuns: 2000 },
    );
  });
});
