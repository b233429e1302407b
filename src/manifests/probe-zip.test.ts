import { strFromU8, unzipSync } from 'fflate';
import { afterEach, expect, test, vi } from 'vitest';
import { zipProbe } from './probe-zip.ts';

const FILES = { 'probe/b.py': 'print("é")\n', 'probe/a.py': '' };

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

test('the zip holds each file as it is', () => {
  const files = Object.entries(unzipSync(zipProbe(FILES)));
  expect(Object.fromEntries(files.map(([path, bytes]) => [path, strFromU8(bytes)]))).toEqual(FILES);
});

test.for([
  ['Pacific/Kiritimati', -840],
  ['America/St_Johns', 210],
] as const)(
  'its bytes are the same in %s, at another time and in another order',
  ([zone, offset]) => {
    const expected = zipProbe(FILES);
    vi.stubEnv('TZ', zone);
    vi.setSystemTime('2040-01-01');
    expect(new Date().getTimezoneOffset()).toBe(offset);
    expect(zipProbe(Object.fromEntries(Object.entries(FILES).toReversed()))).toEqual(expected);
  },
);
