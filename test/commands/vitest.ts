import { join } from 'node:path';
import { ROOT } from '../../rig/paths.ts';

export function vitest(...args: string[]): string[] {
  return [process.execPath, join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', ...args];
}
