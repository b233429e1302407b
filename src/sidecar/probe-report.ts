import { readJson } from '../protocol/read.ts';
import { probeReport, type ProbeReport } from '../protocol/worker-state.ts';

export const MAX_REPORT_BYTES = 2 * 1024 * 1024;

/** Cuts what is too long, and throws InvalidMessage for anything else that is wrong. */
export function parseReport(line: string): ProbeReport {
  return readJson(probeReport, line, 'cut');
}
