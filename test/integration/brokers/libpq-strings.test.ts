// The operator and the workers must find the same database in a conn_string.
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { run } from '../../../rig/processes.ts';
import { withConnString } from '../../../src/brokers/pgmq/conn-string.ts';
import { parsePgmqUrl, PREFER_TLS } from '../../../src/brokers/pgmq/url.ts';
import type { TlsChecks } from '../../../src/celery/broker-url.ts';
import { hublessEnvironment } from '../../support/brokers/hubless.ts';

/** psycopg hands the text to libpq's PQconninfoParse. */
const READER = `
import json, sys
from psycopg.conninfo import conninfo_to_dict
json.dump([conninfo_to_dict(text) for text in json.load(sys.stdin.buffer)], sys.stdout)`;

/** With the defaults of pgmq's client. */
async function libpqReadings(texts: string[]): Promise<object[][]> {
  const command = [await hublessEnvironment(), '-c', READER];
  const readings: Record<string, string>[] = JSON.parse(
    await run(command, { input: JSON.stringify(texts) }),
  );
  return readings.map(({ host = '', port = '', user, password, dbname, sslmode }) =>
    host.split(',').map((name, index) => ({
      host: name || 'localhost',
      port: Number((port.includes(',') ? port.split(',')[index] : port) || 5432),
      username: user || 'postgres',
      password: password || 'postgres',
      database: dbname || 'postgres',
      sslmode: sslmode ?? 'prefer',
    })),
  );
}

function modeOf(tls: TlsChecks | undefined): string {
  if (tls === undefined) return 'disable';
  if (tls === PREFER_TLS) return 'prefer';
  if (!tls.verifyCertificate) return 'require';
  return tls.verifyHostName ? 'verify-full' : 'verify-ca';
}

async function expectAgreement(texts: string[]): Promise<void> {
  const theirs = await libpqReadings(texts);
  for (const [index, text] of texts.entries()) {
    const { endpoints } = withConnString(parsePgmqUrl('pgmq://'), { conn_string: text });
    const ours = endpoints.map(({ tls, ...rest }) => ({ ...rest, sslmode: modeOf(tls) }));
    expect.soft(ours, JSON.stringify(text)).toEqual(theirs[index]);
  }
}

const URLS = [
  'postgresql://u:p@db:6432/shop',
  'postgres://u:p@db/shop?sslmode=require',
  'postgresql://db',
  'postgresql://',
  'postgresql:///shop?host=db&port=6432',
  'postgresql://u:p%40%2F%3A@db/a%20b',
  'postgresql://u:p:q@db/x',
  'postgresql://u:a#b@db/x',
  'postgresql://u:a?b@db/x',
  'postgresql://u:a+b@db/x',
  'postgresql://db/x?password=a+b',
  'postgresql://db/x?password=a%26b&user=c',
  'postgresql://db/x?dbname=y',
  'postgresql://a/x?host=b',
  'postgresql://db/a%2Fb',
  'postgresql://db/a%23b',
  'postgresql://db/a#b',
  'postgresql://db/a/../b',
  'postgresql://[::1]:6432/x',
  'postgresql://a,b/x',
  'postgresql://a:1,b:2/x',
  'postgresql://[::1]:1,b/x',
  'postgresql:///x?host=a,b&port=1,2',
  'postgresql://:6432/x',
  'postgresql://u@/x',
  'postgresql://db/x?ssl=true',
  'postgresql://db/x?requiressl=1',
  'postgresql://db/x?sslmode=verify-full&sslrootcert=/no/such.crt',
  'postgresql://db/x?%73slmode=require',
  'postgresql://u:%C3%A9@db/x',
  'postgresql://db/x?sslmode=disable&ssl=true',
  'postgresql://db/x?ssl=true&sslmode=disable',
];

const PAIRS = [
  'host=db port=6432 dbname=shop user=u password=p',
  'host = db  user = u',
  "password='a b' host=db",
  "password='a\\'b\\\\c'",
  'password=a\\ b',
  "password='' host=db",
  'password= host=db',
  'host=a host=b',
  'host=a,b port=1,2',
  'host=::1',
  'password=a=b',
  "password='a'host=db",
  "password=a'b",
  'host=db\nuser=u\tdbname=x',
  'password=a\u00a0b host=db',
  'host=db password=a\u00a0',
  'host=db password=a\\',
  'host=db password=a\\ ',
  'host=db requiressl=1',
  'host=db password=a://b',
];

test('awkward strings of both forms mean what they mean to libpq', async () => {
  await expectAgreement([...URLS, ...PAIRS]);
});

test('so do passwords that are made of punctuation', async () => {
  const unit = fc.constantFrom(...' \t\n\u00A0\\\'"=@:/?#&%+,é');
  const passwords = await fc.sample(fc.string({ unit, minLength: 1 }), { seed: 1, numRuns: 300 });
  await expectAgreement(
    passwords.flatMap((password) => [
      `host=db password='${password.replaceAll(/['\\]/g, '\\$&')}' user=u`,
      `host=db password=${password.replaceAll(/[ \t\n'\\]/g, '\\$&')}`,
      `postgresql://u:${encodeURIComponent(password)}@db`,
      `postgresql://db?password=${encodeURIComponent(password)}`,
    ]),
  );
});
