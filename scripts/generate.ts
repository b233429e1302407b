// Rewrites the CRDs and the reference pages from src/api, what follows from src/metrics, the
// tables of brokers, reasons and patches, the fields of a pod, and the probe's contract.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generatedFiles } from '../src/api/generated-files.ts';
import { monitoringFiles } from '../src/metrics/generated-files.ts';
import { BROKERS_PAGE, brokersPage } from './broker-table.ts';
import { PATCHES_PAGE, patchesPage } from './patch-table.ts';
import { POD_FIELDS_PATH, podFields } from './pod-fields.ts';
import { CONTRACT_PATH, probeContract } from './probe-contract.ts';
import { REASONS_PAGE, reasonsPage } from './reason-table.ts';

const files = new Map([
  ...generatedFiles(),
  ...monitoringFiles(),
  [BROKERS_PAGE, brokersPage()],
  [REASONS_PAGE, reasonsPage()],
  [PATCHES_PAGE, patchesPage()],
  [POD_FIELDS_PATH, podFields()],
  [CONTRACT_PATH, probeContract()],
]);
for (const [path, text] of files) {
  const file = join(import.meta.dirname, '..', path);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}
