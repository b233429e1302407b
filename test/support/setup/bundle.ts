import { rmSync } from 'node:fs';
import { buildBundle } from '../../../rig/bundle.ts';
import { temporaryFolder } from '../../../rig/paths.ts';

export default async function setup() {
  const folder = temporaryFolder('bundle');
  await buildBundle(folder);
  process.env.RIG_BUNDLE = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}
