// Checks the Python in this repository: lint, types and imports. `--fix` formats it instead.
import { spawnSync } from 'node:child_process';
import { globSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pythonEnvironment } from '../rig/python.ts';
import { CONTRACT_PATH, probeContract } from './probe-contract.ts';

const TOOLS = [
  'ruff==0.17.8',
  'mypy==2.5.0',
  'import-linter==2.16',
  'grimp==3.19',
  'celery-types==0.26.0',
];

// The probe runs on whatever Python the user's image has.
const PARSES_AS_3_8 = `
import ast, sys
for path in sys.argv[1:]:
    with open(path, encoding="utf-8") as file:
        ast.parse(file.read(), path, feature_version=(3, 8))
`;

const root = resolve(import.meta.dirname, '..');
const python = await pythonEnvironment(TOOLS);
const folders = ['src', 'scripts', 'test', 'examples'];
const everything = globSync(`{${folders.join()}}/**/*.py`, { cwd: root });
const source = everything.filter((path) => path.startsWith('src/'));

const fix = process.argv.includes('--fix');
const commands = fix
  ? [
      ['-m', 'ruff', 'check', '--fix-only', '--quiet', ...everything],
      ['-m', 'ruff', 'format', '--quiet', ...everything],
    ]
  : [
      ['-m', 'ruff', 'check', '--quiet', ...everything],
      ['-m', 'ruff', 'format', '--check', '--quiet', ...everything],
      ['-m', 'mypy', '--no-error-summary', ...source],
      ['-c', PARSES_AS_3_8, ...source],
    ];

for (const command of commands) {
  const { status } = spawnSync(python, command, { cwd: root, stdio: 'inherit' });
  if (status !== 0) process.exitCode = 1;
}

if (!fix) {
  if (readFileSync(join(root, CONTRACT_PATH), 'utf8') !== probeContract()) {
    process.stderr.write(`${CONTRACT_PATH} is stale; run \`npm run generate\`.\n`);
    process.exitCode = 1;
  }

  // It has no quiet mode, so its report is shown only when a contract is broken.
  const { status, stdout } = spawnSync(
    python,
    [join(dirname(python), 'lint-imports'), '--no-cache', '--no-logo'],
    {
      cwd: root,
      env: { ...process.env, PYTHONPATH: join(root, 'src/probe') },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  if (status !== 0) {
    process.stdout.write(stdout);
    process.exitCode = 1;
  }
}
