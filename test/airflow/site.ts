// An Airflow installation in a namespace of its own, with a pool in place of its workers.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { step } from '../../rig/progress.ts';
import { startPostgres } from '../support/brokers/postgres.ts';
import { startRedis } from '../support/brokers/redis.ts';
import { poolHandle } from '../support/cluster/pool.ts';
import { startRecorder } from '../support/cluster/recorder.ts';
import { BROKER_PASSWORD, clearAway } from '../support/cluster/scenario.ts';
import type { Manifest } from '../support/kube/namespace.ts';
import { freshNamespace } from '../support/operator.ts';
import { connectToAirflow } from './api.ts';
import { offerVolumes } from './volumes.ts';

const POOL: Manifest = { kind: 'CeleryWorkerPool', metadata: { name: 'airflow-workers' } };

const secret = (bytes: number) => randomBytes(bytes).toString('base64url');

/** All of it goes when the test ends, and a test that fails first shows what it saw. */
export async function startSite({ task, onTestFinished }: TestContext) {
  const resources = new AsyncDisposableStack();
  onTestFinished(() => resources.disposeAsync());
  const redis = resources.use(await startRedis({ host: NODE_ADDRESS, password: BROKER_PASSWORD }));
  const postgres = resources.use(await startPostgres({ host: NODE_ADDRESS }));
  const namespace = await freshNamespace();
  resources.use(await offerVolumes(namespace, 8));
  resources.defer(() => clearAway(namespace));
  const recorder = resources.adopt(await startRecorder(namespace), ({ stop }) => stop());
  resources.defer(async () => {
    if (task.result?.state !== 'fail') return;
    console.error(`${await namespace.describe()}\n${recorder.describe()}`);
  });

  const secrets = {
    'airflow-broker-url': { connection: redis.url },
    'airflow-secrets': {
      AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: `postgresql://admin@${NODE_ADDRESS}:${postgres.port}/postgres`,
      AIRFLOW__CORE__FERNET_KEY: `${secret(32)}=`,
      AIRFLOW__API__SECRET_KEY: secret(64),
      AIRFLOW__API_AUTH__JWT_SECRET: secret(64),
    },
  };
  for (const [name, stringData] of Object.entries(secrets)) {
    await namespace.apply({ kind: 'Secret', metadata: { name }, stringData });
  }
  await namespace.waitForObject('ServiceAccount', 'default');
  await namespace.kubectl(['apply', '-f', join(import.meta.dirname, 'manifests')]);
  const { clusterIP } = (await namespace.get('Service', 'airflow-api-server')).spec;
  const airflow = await step('Starting Airflow', () =>
    connectToAirflow(`http://${clusterIP}:8080`, 'squares'),
  );
  return { airflow, namespace, pool: poolHandle(namespace, recorder, POOL) };
}
