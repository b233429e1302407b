// A test installs what it lacks, but on a busy machine that can take most of its time limit.
import { CONDA_SERVERS, condaPrograms, type CondaServer } from '../../rig/conda.ts';
import { requireNamespaces } from '../../rig/isolation.ts';
import { ALL_PACKAGES, requirePackages } from '../../rig/packages.ts';
import { installPrograms, pubSubServer } from '../../rig/programs.ts';
import { CELERY_VERSIONS, celeryEnvironment, NEWEST_CELERY } from '../../rig/python.ts';
import { beatEnvironment, oldestEnvironment } from '../integration/schedules/support.ts';
import { hublessEnvironment } from '../support/brokers/hubless.ts';
import { kafkaClassPath } from '../support/brokers/kafka.ts';
import { sqsEnvironment } from '../support/brokers/sqs.ts';
import { dockerImages } from '../support/docker/images.ts';
import { workerImage } from '../support/images.ts';
import { releasedTree, RELEASES } from '../support/release.ts';

/** All from conda-forge, PyPI and npm, so it needs no root. */
export async function setUpQuickTier(): Promise<void> {
  await installPrograms();
  await condaPrograms('valkey');
  await condaPrograms('rabbitmq4');
  await celeryEnvironment();
  for (const release of RELEASES) await releasedTree(release);
}

export async function setUpEverything(): Promise<void> {
  await requireNamespaces('This tier');
  await requirePackages(...ALL_PACKAGES);
  await Promise.all([installVirtualenvs(), installServers()]);
  await workerImage();
  await dockerImages();
}

async function installServers(): Promise<void> {
  await setUpQuickTier();
  for (const server of Object.keys(CONDA_SERVERS)) await condaPrograms(server as CondaServer);
  await kafkaClassPath();
  await pubSubServer();
}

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
