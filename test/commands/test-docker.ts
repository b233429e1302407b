// `npm run test:docker [-- TEST FILES]`: the Dockerfile, and broker tests through testcontainers.
import { accessSync } from 'node:fs';
import { join } from 'node:path';
import { atEnd, foreground, main } from '../../rig/commands/command.ts';
import { isolated, removeCgroups, requireNamespaces } from '../../rig/isolation.ts';
import { requirePackages } from '../../rig/packages.ts';
import { ROOT } from '../../rig/paths.ts';
import { step } from '../../rig/progress.ts';
import { celeryEnvironment } from '../../rig/python.ts';
import { sqsEnvironment } from '../support/brokers/sqs.ts';
import type { EngineOptions } from '../support/docker/engine.ts';
import { dockerImages } from '../support/docker/images.ts';

const CGROUP = 'celery-operator-docker';
const TESTS = [
  'test/docker',
  'test/integration/support',
  'test/integration/brokers/contract.test.ts',
];

await main(async () => {
  // Vitest takes these as filters, and says nothing of one that matches no file.
  for (const path of TESTS) accessSync(join(ROOT, path));
  await requireNamespaces('A private Docker engine');
  // All is fetched now, since the engine's network has no route out.
  await requirePackages('docker.io', 'iproute2', 'openssl');
  await celeryEnvironment();
  await sqsEnvironment();
  const images = await step('Making base images', dockerImages);

  atEnd(() => removeCgroups(CGROUP));
  const tests = process.argv.length > 2 ? process.argv.slice(2) : TESTS;
  const options: EngineOptions = { cgroup: CGROUP, images, tests };
  const engine = join(import.meta.dirname, '../support/docker/engine.ts');
  return foreground(isolated(engine, JSON.stringify(options)));
});
