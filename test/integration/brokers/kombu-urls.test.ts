// The operator and the workers must find the same broker in a URL.
import { join } from 'node:path';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { run } from '../../../rig/processes.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { brokerUrlProblem, parseBrokerUrl } from '../../../src/brokers/url.ts';

async function kombuReadings(urls: string[]): Promise<unknown[]> {
  const command = [await celeryEnvironment(), join(import.meta.dirname, 'kombu_urls.py')];
  return JSON.parse(await run(command, { input: JSON.stringify(urls) }));
}

/** In the shape of kombu_urls.py, where null is a failure. */
function ourReading(url: string) {
  if (brokerUrlProblem(url) !== undefined) return null;
  const parsed = parseBrokerUrl(url);
  if (parsed.transport === 'other') return parsed;
  return parsed.endpoints.map(({ host, port, username = null, password = null, tls, ...rest }) => ({
    host,
    port,
    username,
    password,
    tls: tls !== undefined,
    ...('database' in rest
      ? { database: rest.database, verifies: tls?.verifyCertificate ?? false }
      : { virtualHost: rest.virtualHost }),
  }));
}

const TAKEN = [
  ...['', '/', '//', '/%2F', '/%2f', '//x', '/x/', '/a%20b', '/../x', '/x#note', '/x\n'].map(
    (path) => `amqp://mq${path}`,
  ),
  ...['p@ss', 'p:ss', 'p%2Fss', '100%', '%zz', '%ff', 'p+ss', 'p ss', 'pä$$&=', ''].map(
    (password) => `redis://user:${password}@cache`,
  ),
  ...['required', 'optional', 'none', 'CERT_REQUIRED', 'CERT_NONE', ''].map(
    (level) => `rediss://cache/1?ssl_cert_reqs=${level}`,
  ),
  'amqp://',
  'amqp://user@mq',
  'amqp://:pw@mq:',
  'AMQPS://User:Pw@MQ.Shop/Vhost',
  'pyamqp://[::1]:5673//',
  'amqp://mq?ssl=1&heartbeat=30&login_method=PLAIN',
  'amqp://u:p@a:5673/shop;amqp://b;amqp://v:q@c:5674/other',
  'amqp://u:p@a/shop;b',
  'redis://',
  'redis://cache//',
  'redis://cache//3',
  'redis://cache/0 ',
  'redis://:pw@cache:6380/15\r\n',
  'redis://cache?ssl_ca_certs=/ca.crt',
  'redis://a/2;redis://:pw@b:6380',
  'sentinel://:pw@watch/2',
];

const REFUSED = [
  ' redis://cache',
  'redsi://cache',
  'redis://:p/ss@cache',
  'redis://:p?ss@cache',
  'redis://:p#ss@cache',
  'redis://:p;ss@cache',
  'redis://:p[ss@cache',
  'redis://:p\u2100ss@cache',
  'redis://cache:port',
  'redis://cache:65536',
  'redis://::1',
  'redis://cache/zero',
  'redis://cache/0/',
  'redis://cache?db=1',
  'redis://cache?password=pw',
  'redis://cache?ssl=true',
  'rediss://cache?ssl_cert_reqs=REQUIRED',
];

test('every spelling is read as kombu reads it, and refused where kombu fails', async () => {
  const urls = [...TAKEN, ...REFUSED];
  const readings = await kombuReadings(urls);
  expect(urls.map((url) => [url, ourReading(url)])).toEqual(
    urls.map((url, i) => [url, readings[i]]),
  );
  expect(urls.filter((url) => ourReading(url) === null)).toEqual(REFUSED);
});

test('whatever URL we take, kombu reads the same', async () => {
  const noise = fc
    .array(fc.constantFrom(...'aZ07%2F@:/?#;[]=&+. \n\\é'.split('')), { maxLength: 4 })
    .map((all) => all.join(''));
  const part = (...usual: string[]) =>
    fc.oneof({ arbitrary: fc.constantFrom(...usual), weight: 3 }, noise);
  const url = fc
    .tuple(
      fc.constantFrom('redis://', 'Rediss://', 'amqp://', 'amqps://', 'pyamqp://'),
      fc.oneof(
        fc.constant(''),
        fc.tuple(noise, noise).map(([user, password]) => `${user}:${password}@`),
      ),
      part('host', 'a.B', '[::1]', '10.0.0.1', ''),
      part('', ':', ':0', ':1234'),
      part('', '/', '//', '/1', '/%2F'),
      part('', '\n', '?heartbeat=5', '?ssl_cert_reqs=none'),
    )
    .map((parts) => parts.join(''));

  // After a ";", kombu takes an empty entry or a line break for a host. We pass over them.
  const taken = (await fc.sample(url, { seed: 4, numRuns: 6000 })).filter(
    (text) => ourReading(text) !== null && !/;(?:;|$|.*\n)/.test(text),
  );
  const readings = await kombuReadings(taken);
  expect(taken.length).toBeGreaterThan(1000);
  for (const [i, text] of taken.entries()) {
    expect(ourReading(text), JSON.stringify(text)).toEqual(readings[i]);
  }
});
