// Rewrites the CRDs and the reference pages from src/api, and what follows from src/metrics.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generatedFiles } from '../src/api/generated-files.ts';
import { monitoringFiles } from '../src/metrics/generated-files.ts';

for (const [path, text] of [...generatedFiles(), ...monitoringFiles()]) {
  const file = join(import.meta.dirname, '..', path);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}
