import { beforeAll, describe, expect, test } from 'vitest';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { requirePackages } from '../../rig/packages.ts';
import type { PoolOptions } from '../support/cluster/pool.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';
import { WORKER_IMAGE, workerImage } from '../support/images.ts';
import { sample } from '../support/tiers.ts';

const WORKER = ['celery', '-A', 'ledger_app', 'worker', '--without-mingle'];
const ENTRYPOINT_IMAGE = 'localhost/ledger-worker:entrypoint';
const DUMB_INIT_IMAGE = 'localhost/ledger-worker:dumb-init';
const PYTHONPATH_IMAGE = 'localhost/ledger-worker:pythonpath';

const SHAPES: Record<string, PoolOptions> = {
  'an entrypoint script with args, which does not exec': {
    container: { image: ENTRYPOINT_IMAGE, command: undefined, args: WORKER },
  },
  "the image's CMD alone, and no queues in the pool": {
    queues: undefined,
    container: { command: undefined },
  },
  'a shell as PID 1': { container: { command: ['sh', '-c', `${WORKER.join(' ')}; echo ended`] } },
  'a virtualenv, in an image with its own PYTHONPATH': {
    container: { image: PYTHONPATH_IMAGE, command: ['/opt/venv/bin/celery', ...WORKER.slice(1)] },
  },
  'its own preStop and probes, and a second container': {
    worker: { container: 'worker' },
    container: {
      lifecycle: { preStop: { exec: { command: ['sh', '-c', 'true'] } } },
      readinessProbe: {
        exec: { command: ['sh', '-c', 'true'] },
        periodSeconds: 5,
        timeoutSeconds: 30,
      },
      livenessProbe: {
        exec: { command: ['sh', '-c', 'true'] },
        periodSeconds: 60,
        timeoutSeconds: 30,
      },
    },
    pod: {
      containers: [
        {
          name: 'helper',
          image: WORKER_IMAGE,
          imagePullPolicy: 'Never',
          command: [
            'python3',
            '-c',
            'import signal; signal.signal(15, lambda *_: exit()); signal.pause()',
          ],
        },
      ],
    },
  },
  'dumb-init, which signals every process, and its own preStop': {
    container: {
      image: DUMB_INIT_IMAGE,
      command: undefined,
      args: WORKER,
      lifecycle: { preStop: { exec: { command: ['sh', '-c', 'true'] } } },
    },
  },
  'a read-only root at the restricted Pod Security level': {
    container: {
      securityContext: {
        runAsNonRoot: true,
        readOnlyRootFilesystem: true,
        allowPrivilegeEscalation: false,
        capabilities: { drop: ['ALL'] },
        seccompProfile: { type: 'RuntimeDefault' },
      },
    },
  },
};

beforeAll(async () => {
  await loadImage(
    await workerImage({
      tag: ENTRYPOINT_IMAGE,
      files: (staging) => staging.write('/entrypoint.sh', '#!/bin/sh\n"$@"\necho ended\n', 0o755),
      config: { Entrypoint: ['/entrypoint.sh'] },
    }),
  );
  await requirePackages('dumb-init');
  await loadImage(
    await workerImage({
      tag: DUMB_INIT_IMAGE,
      files: (staging) => staging.copy('/usr/bin/dumb-init', '/usr/bin/dumb-init'),
      config: { Entrypoint: ['dumb-init', '--'] },
    }),
  );
  // The app is found through the image's variable alone.
  await loadImage(
    await workerImage({
      tag: PYTHONPATH_IMAGE,
      config: { Env: ['PYTHONPATH=/app'], WorkingDir: '/' },
    }),
  );
});

describe.concurrent('a pod works and drains with', () => {
  test.for(sample(Object.entries(SHAPES), 2))('%s', async ([shape, options], context) => {
    const level = shape.includes('restricted') ? 'restricted' : 'baseline';
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 1,
      namespaceLabels: { 'pod-security.kubernetes.io/enforce': level },
    });
    const ids = await producer.send('hold');
    const pool = await applyPool(options);
    await ledger.waitForStarts(ids, { timeoutMs: 180_000 });
    const [pod] = await pool.waitForPods(1);
    await pool.waitForCondition();
    await pool.waitForCondition({ type: 'Warning', status: 'False' });

    await pool.patch({ replicas: 0 });
    await waitForEvent(pool, 'Draining', 'with 1 task running');
    await ledger.release();
    const { restarts } = await pool.waitForPodGone(pod!);
    await ledger.expectRanOnce(ids);
    expect(restarts).toBe(0);
    expect((await namespace.events(pod)).map(({ reason }) => reason)).not.toContain(
      'FailedPreStopHook',
    );
  });
});
