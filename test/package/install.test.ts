import { readdirSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { Process, run } from '../../rig/processes.ts';
import { brokerManifest, poolManifest } from '../operator/manifests.ts';
import { startRedis } from '../support/brokers/index.ts';
import { freshNamespace } from '../support/operator.ts';
import { startProducer } from '../support/producer.ts';

// A user has the host's Node, not the one that the checkout pins.
const PATH = process.env
  .PATH!.split(delimiter)
  .filter((folder) => !folder.includes('node_modules'));
const env = { PATH: PATH.join(delimiter) };

const SOURCES = {
  async 'a tarball'(folder: string) {
    await run(['npm', 'pack', `--pack-destination=${folder}`], { cwd: ROOT, env });
    return join(folder, readdirSync(folder)[0]!);
  },
  'a git URL': () => Promise.resolve(`git+file://${ROOT}`),
};

test.for(Object.entries(SOURCES))(
  'installed from %s, the command scales a pool',
  async ([, source], context) => {
    const folder = temporaryFolder('install');
    context.onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    await run(['npm', 'install', `--prefix=${folder}`, await source(folder)], { cwd: folder, env });
    const command = (name: string) => join(folder, 'node_modules/.bin', name);
    const validate = [command('kubectl-celery'), 'validate', '-f', join(ROOT, 'examples')];
    expect(await run(validate, { cwd: folder, env })).toContain('objects are valid');

    const namespace = await freshNamespace();
    await using redis = await startRedis();
    await using producer = await startProducer({ brokerUrl: redis.url });
    const scope = [
      `--namespace=${namespace.name}`,
      `--leader-election-namespace=${namespace.name}`,
    ];
    const operator = new Process(
      [command('celery-operator'), 'run', '--sidecar-image=x', '--port=0', ...scope],
      {
        cwd: folder,
        env: { ...env, KUBECONFIG: namespace.kube.kubeconfig },
      },
    );
    context.onTestFinished(async () => {
      await operator.kill();
    });
    await namespace.apply(brokerManifest({ url: redis.url }));
    await namespace.apply(poolManifest());
    await producer.send('sleep', { count: 3 });
    await namespace.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === 3);

    operator.signal('SIGTERM');
    expect((await operator.exited).code).toBe(0);
  },
);
