import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { withConnString } from './conn-string.ts';
import { DEFAULT_ENDPOINT, parsePgmqUrl } from './url.ts';

const URL_ALONE = parsePgmqUrl('pgmq://shop:secret@db/orders');
const endpointsOf = (conn_string: unknown) => withConnString(URL_ALONE, { conn_string }).endpoints;
const checks = (verifyCertificate: boolean, verifyHostName: boolean) => ({
  tls: { verifyCertificate, verifyHostName },
});

test.for<[string, object[]]>([
  ['pgmq://', [{}]],
  ['pgmq://shop:@db//orders\n', [{ host: 'db', username: 'shop', database: 'orders' }]],
  ['pgmq://a:6432/x;pgmq://b', ['a', 'b'].map((host) => ({ host, port: 6432, database: 'x' }))],
])('the URL %j', ([url, expected]) => {
  expect(parsePgmqUrl(url).endpoints).toEqual(
    expected.map((each) => ({ ...DEFAULT_ENDPOINT, ...each })),
  );
});

test.for<[string, object[]]>([
  ['DB', [{ host: 'db' }]],
  ['postgresql://', [{}]],
  [
    'postgres://u:p@/s:w@db:6432/a%20b',
    [{ host: 'db', port: 6432, username: 'u', password: 'p@/s:w', database: 'a b' }],
  ],
  [
    'postgresql://[::1]:1,b/x?sslmode=verify-ca',
    [{ host: '::1', port: 1 }, { host: 'b' }].map((each) => ({
      ...each,
      database: 'x',
      ...checks(true, false),
    })),
  ],
  ['postgresql:///x?host=db&user=a%2Bb+c', [{ host: 'db', database: 'x', username: 'a+b+c' }]],
  [
    "host=db password = 'a b\\'c' sslmode=verify-full\n",
    [{ host: 'db', password: "a b'c", ...checks(true, true) }],
  ],
  ['sslrootcert=system', [checks(true, true)]],
  [
    'host=a,b port=1 sslmode=disable',
    ['a', 'b'].map((host) => ({ host, port: 1, tls: undefined })),
  ],
])('the conn_string %j replaces the whole URL', ([text, expected]) => {
  expect(endpointsOf(text)).toEqual(expected.map((each) => ({ ...DEFAULT_ENDPOINT, ...each })));
});

test.for([
  ["password='hunter2", 'quotes'],
  ['password=hunter2 is my password', 'quotes'],
  ['host=/var/run/hunter2', 'socket'],
  ['postgresql://db/x?password=a@hunter2', '%40'],
  ['postgresql://u:p@db:1/x?sslmode=require&password=a@hunter2', '%40'],
  ['postgresql://u:hunter2/x', 'number'],
  ['postgresql://db/x&password=hunter2', 'field of its own'],
  ['host=db dbname= password=hunter2', 'field of its own'],
  ['host=db user=u;Password=hunter2', 'field of its own'],
  ['port=hunter2', 'number'],
  ['sslmode=hunter2', 'verify-full'],
  [`password=${'hunter2'.repeat(3000)}`, 'at most'],
  [['hunter2'], 'a string'],
])('%#: a bad one is refused without being shown', ([text, words]) => {
  const message = expect.stringMatching(
    `^transportOptions.conn_string must be (?!.*hunter2).*${String(words)}`,
  );
  expect(() => endpointsOf(text)).toThrow(
    expect.objectContaining({ reason: 'InvalidOptions', message }),
  );
});

test('any password comes through either form', async () => {
  const property = fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), (password) => {
    const forms = [
      `password='${password.replaceAll(/['\\]/g, '\\$&')}'`,
      `postgresql://u:${encodeURIComponent(password)}@db`,
    ];
    for (const form of forms) expect(endpointsOf(form)[0].password).toBe(password);
  });
  await fc.assert(property, { seed: 18 });
});
