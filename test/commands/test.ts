// `npm test`, and CI: sets the machine up, then runs the linters and every suite but the matrix.
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { atEnd, foreground, main } from '../../rig/commands/command.ts';
import { CONDA_SERVERS, condaPrograms, type CondaServer } from '../../rig/conda.ts';
import { requireNamespaces } from '../../rig/isolation.ts';
import { ALL_PACKAGES, requirePackages } from '../../rig/packages.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { installPrograms, pubSubServer } from '../../rig/programs.ts';
import { stopwatch } from '../../rig/progress.ts';
import { CELERY_VERSIONS, celeryEnvironment, NEWEST_CELERY } from '../../rig/python.ts';
import { beatEnvironment, oldestEnvironment } from '../integration/schedules/support.ts';
import { hublessEnvironment } from '../support/brokers/hubless.ts';
import { kafkaClassPath } from '../support/brokers/kafka.ts';
import { sqsEnvironment } from '../support/brokers/sqs.ts';
import { dockerImages } from '../support/docker/images.ts';
import { FAILURES_VARIABLE } from '../support/failure-list.ts';
import { workerImage } from '../support/images.ts';
import { releasedTree } from '../support/release.ts';
import { vitest } from './vitest.ts';

const script = (name: string) => [process.execPath, join(import.meta.dirname, name)];

/** In order. Each has the machine to itself, because each can use all of a small one. */
const CHECKS = {
  lint: ['npm', 'run', '-s', 'lint'],
  unit: vitest('--project=unit'),
  probe: script('test-probe.ts'),
  compatibility: vitest('--project=compatibility'),
  integration: vitest('--project=integration'),
  operator: vitest('--project=operator'),
  package: vitest('--project=package'),
  docker: script('test-docker.ts'),
  cluster: script('test-cluster.ts'),
  soak: [...script('test-cluster.ts'), '--project=soak'],
};

/** A test installs what it lacks, but on a busy machine that can take most of its time limit. */
async function installVirtualenvs(): Promise<void> {
  for (const version of CELERY_VERSIONS) await celeryEnvironment(version);
  for (const extra of ['celery_once', 'django', 'eventlet', 'flower', 'gevent']) {
    await celeryEnvironment(NEWEST_CELERY, [extra]);
  }
  await celeryEnvironment('5.4', ['django']);
  await celeryEnvironment('5.6', ['celery-batches']);
  await beatEnvironment();
  await oldestEnvironment();
  await sqsEnvironment();
  await hublessEnvironment();
}

async function setUp(): Promise<void> {
  await requireNamespaces('The full test run');
  const theRest = async () => {
    await requirePackages(...ALL_PACKAGES);
    await installVirtualenvs();
    for (const server of Object.keys(CONDA_SERVERS)) await condaPrograms(server as CondaServer);
    await kafkaClassPath();
    await workerImage();
    await dockerImages();
    await releasedTree();
  };
  // The Go build is by far the longest, and would starve any test that ran beside it.
  await Promise.all([installPrograms().then(pubSubServer), theRest()]);
}

await main(async () => {
  if (process.argv.length > 2) {
    console.error('npm test takes no arguments. For some tests only, see docs/contributing.md.');
    return 2;
  }
  await setUp();

  // Whatever an interrupted test leaves behind goes with this folder.
  const scratch = temporaryFolder('run');
  chmodSync(scratch, 0o1777);
  atEnd(() => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
  const failures = join(scratch, 'failures.txt');
  writeFileSync(failures, '');
  // The Docker check covers brokers in containers.
  const env = { TMPDIR: scratch, RIG_BROKERS: 'local', [FAILURES_VARIABLE]: failures };

  const summary: string[] = [];
  let failed = false;
  for (const [name, command] of Object.entries(CHECKS)) {
    console.log(`\n=== ${name} ===`);
    const elapsed = stopwatch();
    const code = await foreground(command, { env });
    failed ||= code !== 0;
    summary.push(`${name.padEnd(14)} ${code === 0 ? 'passed' : 'FAILED'} in ${elapsed()}`);
  }
  console.log(`${readFileSync(failures, 'utf8')}\n${summary.join('\n')}`);
  return failed ? 1 : 0;
});
