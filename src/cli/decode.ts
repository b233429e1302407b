import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';

/** The text of a file. A byte-order mark, as on PowerShell's UTF-16, outranks the given encoding. */
export function decodeText(bytes: Buffer, given = 'utf-8'): string {
  const encoding = getBOMEncoding(bytes) ?? given;
  const text = decodeStrictly(bytes, encoding);
  if (text.includes('\0')) {
    throw new Error(
      'it has zero bytes, like UTF-32 or UTF-16 with no byte-order mark; save the file as UTF-8',
    );
  }
  // Joining files leaves a mark at the start of each, and old editors a Ctrl-Z at the end.
  return text
    .replaceAll(/^\uFEFF+/gm, '')
    .replaceAll(/\r\n?/g, '\n')
    .replace(/\cZ\s*$/, '');
}

function decodeStrictly(bytes: Buffer, encoding: string): string {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [before = ''] = new TextDecoder(encoding).decode(bytes).split('\uFFFD', 1);
    const line = before.split('\n').length;
    throw new Error(`line ${line} is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}
