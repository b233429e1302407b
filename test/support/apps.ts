import { join } from 'node:path';
import { ROOT } from '../../rig/paths.ts';

/** On a Python process's path, this makes `ledger_app` importable. */
export const APPS = join(ROOT, 'test/apps');
