import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { ROOT, temporaryFolder } from '../rig/paths.ts';
import { attempt } from '../rig/processes.ts';

/** A folder, what a file in it imports, and whether it may. */
const IMPORTS: [string, string, boolean][] = [
  ['src/controllers/pool', '../../fleet/fleet.ts', true],
  ['src/controllers/pool', '../context.ts', true],
  ['src/controllers/pool', '../queue/conditions.ts', false],
  ['src/controllers/pool', '../controllers.ts', false],
  ['src/controllers/pool/deeper', '../budget.ts', true],
  ['src/controllers/pool/deeper', '../../schedule/plan.ts', false],
  ['src/controllers/new-kind', '../pool/budget.ts', false],
  ['src/controllers', '../metrics/alerts.ts', false],
  ['src/metrics/leader', '../../controllers/context.ts', false],
  ['src/fleet', '../controllers/context.ts', false],
  ['src/fleet/queues', '../../metrics/alerts.ts', false],
  ['src/kube', '../fleet/fleet.ts', false],
  ['src/cli', '../../test/support/ledger.ts', false],
  ['src/scaling', 'node:fs', false],
  ['src/sidecar', 'zod', false],
  ['src/fleet', 'ioredis', false],
  ['src/fleet', '../brokers/table.ts', true],
  ['src/fleet', '../brokers/redis/keys.ts', false],
  ['src/brokers', './redis/keys.ts', false],
  ['src/brokers/sqs', '../redis/keys.ts', false],
  ['src/brokers/redis', 'ioredis', false],
  ['src/brokers/redis', 'node:net', true],
  ['rig/commands', '../../test/support/ledger.ts', false],
];

const copy = temporaryFolder('layers');
afterAll(() => rmSync(copy, { recursive: true }));
for (const path of ['src', 'scripts/layers.ts', 'oxlint.config.ts', 'package.json']) {
  cpSync(join(ROOT, path), join(copy, path), { recursive: true });
}
symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));

function plant(file: string, imported: string): string {
  mkdirSync(dirname(join(copy, file)), { recursive: true });
  writeFileSync(join(copy, file), `export { planted } from '${imported}';\n`);
  return file;
}

function lint(files: string[]) {
  const oxlint = join(ROOT, 'node_modules/oxlint/bin/oxlint');
  return attempt([process.execPath, oxlint, '--format=unix', ...files], { cwd: copy });
}

test('the linter refuses the imports that point the wrong way, and no others', async () => {
  const files = IMPORTS.map(([folder, imported], i) => plant(`${folder}/${i}.ts`, imported));
  const { stdout } = await lint(files);
  const refused = stdout.match(/^[^:]+(?=:.*no-restricted-imports)/gm);
  expect(
    IMPORTS.map(([folder, imported], i) => [folder, imported, !refused?.includes(files[i]!)]),
  ).toEqual(IMPORTS);
});

test('a new folder must be given its layer', async ({ onTestFinished }) => {
  onTestFinished(() => rmSync(join(copy, 'src/stray'), { recursive: true }));
  const { code, stdout, stderr } = await lint([plant('src/stray/file.ts', '../cli/main.ts')]);
  expect(code).not.toBe(0);
  expect(stdout + stderr).toContain('src/stray is in no layer');
});
