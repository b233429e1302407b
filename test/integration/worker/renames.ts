// Any release of Celery or kombu may rename what the probe uses. The worker must then still work.
import { cpSync, globSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';
import type { DeclaredName } from '../../../scripts/patch-table.ts';
import { PROBE, type PodOptions } from './pod.ts';
import type { Stage } from './stage.ts';

const CELERYS_OWN = ['celery', 'kombu', 'billiard', 'amqp'];
/** Elsewhere these are the names of modules, or of other libraries' things. */
const ONLY_IN_OWN_MODULE = new Set(['_state', '_semaphore', 'callback', 'sync']);
const FIND_PACKAGES = `
import importlib.util, sys
for name in sys.argv[1:]:
    print(importlib.util.find_spec(name).submodule_search_locations[0])`;

/** Copies of the packages that use the name, in which it is another. */
async function renamedPackages(python: string, { owner, name }: DeclaredName) {
  const folder = temporaryFolder('renamed');
  const packages = new Set([...CELERYS_OWN, owner.split('.')[0]!]);
  const pattern = new RegExp(`\\b${name}\\b`, 'g');
  const ownModule = `${owner.split('.').slice(1, -1).join('/')}.py`;
  const files = ONLY_IN_OWN_MODULE.has(name) ? ownModule : '**/*.py';
  for (const source of (await run([python, '-c', FIND_PACKAGES, ...packages])).trim().split('\n')) {
    const changed = globSync(files, { cwd: source }).flatMap((path) => {
      const text = readFileSync(join(source, path), 'utf8');
      return text.search(pattern) < 0
        ? []
        : [[path, text.replaceAll(pattern, `${name}_2`)] as const];
    });
    if (changed.length === 0) continue;
    const copy = join(folder, basename(source));
    cpSync(source, copy, { recursive: true, preserveTimestamps: true });
    for (const [path, text] of changed) writeFileSync(join(copy, path), text);
  }
  return { folder, [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}

export async function expectToWorkWithout(
  stage: Pick<Stage, 'ledger' | 'send' | 'pod' | 'python'>,
  declared: DeclaredName,
  more: Partial<PodOptions> = {},
): Promise<void> {
  const { ledger, send } = stage;
  using renamed = await renamedPackages(stage.python, declared);
  const env = { ...more.env, PYTHONPATH: `${renamed.folder}:${PROBE}` };
  const pod = await stage.pod({ ...more, env, wait: false });
  await pod.waitForState('the worker', ({ phase }) => phase !== 'Starting');
  const ids = [
    ...(await send('sleep', { count: 12 })),
    ...(await send('sleep', { countdown: 1 })),
    ...(await send('hold')),
  ];
  await ledger.waitForStarts(ids);
  const removed = pod.remove();
  await ledger.release();
  expect(await removed).toEqual({ code: 0, signal: null });
  await ledger.expectRanOnce(ids);

  const failed = pod.faults().filter(({ code }) => code === 'HookFailed');
  const causes = new Set(failed.map(({ cause }) => cause?.split('.').at(-1)));
  expect([...causes], pod.worker.output()).toEqual(declared.isOptional ? [] : [declared.name]);
}
