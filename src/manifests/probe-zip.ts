import { strToU8, zipSync } from 'fflate';

/**
 * The probe's files, by path, as a zip that Python imports from PYTHONPATH. The same files always
 * give the same bytes, since their hash names the ConfigMap and decides whether pods are outdated.
 */
export function zipProbe(files: Record<string, string>): Uint8Array {
  const entries = Object.entries(files)
    .toSorted(([a], [b]) => (a < b ? -1 : 1))
    .map(([path, text]) => [path, strToU8(text)] as const);
  // A zip stores local time, so a date that is made in local time is the same in every zone.
  return zipSync(Object.fromEntries(entries), { level: 9, mtime: new Date(2000, 0, 15, 12) });
}
