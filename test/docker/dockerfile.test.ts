import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { OPERATOR_IMAGE } from '../../rig/images/catalog.ts';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';
import { BUILD_IMAGE, RUNTIME_IMAGE } from '../support/docker/images.ts';

const BUILT = 'localhost/from-dockerfile:dev';
const RUN = ['run', '--rm', '--network=none', '--read-only', '--cap-drop=ALL'];

const docker = (...args: string[]) => run(['docker', ...args], { cwd: ROOT });

beforeAll(async () => {
  if (process.env.RIG_BROKERS !== 'docker') throw new Error('Run these with: npm run test:docker');
  const bases = [
    `--build-arg=BUILD_IMAGE=${BUILD_IMAGE}`,
    `--build-arg=RUNTIME_IMAGE=${RUNTIME_IMAGE}`,
  ];
  await docker('build', '--network=none', `--tag=${BUILT}`, ...bases, '.');
}, 900_000);

test('the image runs the program, as a user other than root', async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await docker(...RUN, BUILT, '--version')).toBe(`${version}\n`);
  expect(await docker(...RUN, '--entrypoint=id', BUILT, '-u')).toBe('65532\n');
});

test('what it adds to its base is the same on every architecture', async () => {
  const script = "grep -rlP '^\\x7fELF' /app /usr/local/bin/node";
  expect(await docker(...RUN, '--entrypoint=sh', BUILT, '-c', script)).toBe(
    '/usr/local/bin/node\n',
  );
});

// The cluster tests run the other one.
test('it has the same files and settings as the one that `npm run image` writes', async () => {
  const archive = join(temporaryFolder('image'), 'operator.tar');
  await run([process.execPath, join(ROOT, 'rig/commands/image.ts'), archive]);
  await docker('load', `--input=${archive}`);

  const contents = async (image: string) => {
    const [{ Config }] = JSON.parse(await docker('image', 'inspect', image));
    const script = 'find /app -type f | sort';
    const files = await docker(...RUN, '--entrypoint=sh', image, '-c', script);
    return { files, entrypoint: Config.Entrypoint, user: Config.User, folder: Config.WorkingDir };
  };
  const built = await contents(BUILT);
  expect(built.files).toMatch(/\/app\/celery-operator\.js.*\/app\/probe\/.*\/app\/sidecar\.js/s);
  expect(await contents(OPERATOR_IMAGE)).toEqual(built);
});
