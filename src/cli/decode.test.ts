import { expect, test } from 'vitest';
import { decodeText } from './decode.ts';

const TEXT = 'a: é€\n';
const MARKED = `\uFEFF${TEXT}`;
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const utf32 = (text: string) => Buffer.from(Uint32Array.from(text, (c) => c.charCodeAt(0)).buffer);
const CP1252 = Buffer.from('a: \xE9\x80\n', 'latin1');

test.for<[string, Buffer, string?]>([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark, CRLF and Ctrl-Z', Buffer.from('\uFEFFa: é€\r\n\x1A')],
  ['UTF-16LE, as PowerShell writes it', utf16('\uFEFFa: é€\r\n')],
  ['UTF-16BE', utf16(MARKED).swap16()],
  ['a code page that is named', CP1252, 'windows-1252'],
  ['UTF-16 with no mark that is named', utf16(TEXT), 'utf-16le'],
  ['UTF-16 by its mark, whatever is named', utf16(MARKED), 'windows-1252'],
  ['UTF-8 by its mark, whatever is named', Buffer.from(MARKED), 'windows-1252'],
])('decodes %s', ([, bytes, encoding]) => {
  expect(decodeText(bytes, encoding)).toBe(TEXT);
});

test('drops the marks of joined files, and keeps a replacement character that was written', () => {
  expect(decodeText(Buffer.from('\uFEFFa: \uFFFD\n\uFEFFb: 1\n'))).toBe('a: \uFFFD\nb: 1\n');
});

test.for<[string, Buffer, string, string?]>([
  ['a code page', Buffer.from('a: 1\nb: é\n', 'latin1'), 'line 2 is not valid UTF-8'],
  ['the wrong code page', CP1252, 'line 1 is not valid EUC-JP', 'euc-jp'],
  ['UTF-16 that is cut short', utf16(`${MARKED}b`).subarray(0, -1), 'line 2 is not valid UTF-16LE'],
  ['UTF-16LE with no mark', utf16('a: 1\n'), 'zero bytes'],
  ['UTF-16BE with no mark', utf16('a: 1\n').swap16(), 'zero bytes'],
  ['UTF-32LE', utf32(MARKED), 'zero bytes'],
  ['UTF-32BE', utf32(MARKED).swap32(), 'line 1 is not valid UTF-8'],
])('refuses %s, and says what to do', ([, bytes, problem, encoding]) => {
  expect(() => decodeText(bytes, encoding)).toThrow(new RegExp(`${problem}.*; save .* as UTF-8$`));
});
