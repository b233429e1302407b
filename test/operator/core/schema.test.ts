import { beforeAll, describe, expect, test } from 'vitest';
import type { Manifest, Namespace } from '../../support/kube/namespace.ts';
import { cli, freshNamespace } from '../../support/operator.ts';
import { brokerManifest, poolManifest, queueManifest } from '../manifests.ts';

const url = 'redis://redis:6379/0';
const urlFrom = { secretKeyRef: { name: 'broker', key: 'url' } };
const window = { name: 'day', start: '0 8 * * *', end: '0 18 * * *' };

let namespace: Namespace;
beforeAll(async () => {
  namespace = await freshNamespace();
});

async function judge(manifest: Manifest) {
  const input = JSON.stringify({ apiVersion: 'celery-operator.dev/v1alpha1', ...manifest });
  return {
    server: await namespace.tryKubectl(['apply', '--dry-run=server', '-f', '-'], { input }),
    offline: await cli(['validate', '-f', '-'], { input }),
  };
}

describe.concurrent('kubectl apply and validate agree', () => {
  test.for<[string, Manifest, RegExp]>([
    [
      'a minimum above the maximum',
      poolManifest({ scaling: { minReplicas: 3, maxReplicas: 2 } }),
      /spec\.scaling\.minReplicas/,
    ],
    [
      'a minimum above the default maximum',
      poolManifest({ scaling: { minReplicas: 11 } }),
      /spec\.scaling\.minReplicas/,
    ],
    [
      'a fallback above the maximum',
      poolManifest({ scaling: { fallbackReplicas: 11 } }),
      /spec\.scaling\.fallbackReplicas/,
    ],
    [
      'a window above the maximum',
      poolManifest({ scaling: { windows: [{ ...window, minReplicas: 11 }] } }),
      /spec\.scaling\.windows/,
    ],
    [
      'a duration in words',
      poolManifest({ scaling: { scaleDownAfter: '5 minutes' } }),
      /spec\.scaling\.scaleDownAfter.*90s/,
    ],
    [
      'a duration with no unit',
      poolManifest({ shutdown: { timeout: 60 } }),
      /spec\.shutdown\.timeout/,
    ],
    [
      'a target of zero',
      queueManifest('q', { targetWait: '0m0s' }),
      /spec\.targetWait.*longer than zero/,
    ],
    [
      'a warning before the drain starts',
      poolManifest({ shutdown: { timeout: '25h', warnBefore: '1d1h' } }),
      /spec\.shutdown\.warnBefore/,
    ],
    ['both url and urlFrom', brokerManifest({ url, urlFrom }), /exactly one of url and urlFrom/],
    ['neither url nor urlFrom', brokerManifest({}), /exactly one of url and urlFrom/],
    ['a misspelt field', poolManifest({ scaling: { maxReplica: 3 } }), /spec\.scaling\.maxReplica/],
    ['two queues as one name', poolManifest({ queues: ['a,b'] }), /spec\.queues\[0\]/],
    ['a queue twice', poolManifest({ queues: ['a', 'a'] }), /queues/],
    [
      'a worker container that is not there',
      poolManifest({ worker: { container: 'app' } }),
      /spec\.worker\.container/,
    ],
    [
      'settings with no probe',
      poolManifest({ worker: { probe: 'Disabled', settings: { a: 1 } } }),
      /spec\.worker\.probe/,
    ],
    ...[{ concurrency: 9 }, { probe: 'Disabled' }, { prefetch: 'App' }].map(
      (worker): [string, ReturnType<typeof poolManifest>, RegExp] => [
        `a maxConcurrency of 8 with ${JSON.stringify(worker)}`,
        poolManifest({ worker: { maxConcurrency: 8, ...worker } }),
        /spec\.worker\.maxConcurrency/,
      ],
    ),
    ...[
      { type: 'Recreate' },
      ...[0, '0%'].map((maxSurge) => ({ rollingUpdate: { maxSurge } })),
    ].map((strategy): [string, ReturnType<typeof poolManifest>, RegExp] => [
      `Halt with ${JSON.stringify(strategy)}`,
      poolManifest({ rollout: { onRegression: 'Halt' }, strategy }),
      /spec\.rollout\.onRegression.*maxSurge/,
    ]),
    [
      'a trial beyond its maxDuration',
      poolManifest({ rollout: { duration: '1h' } }),
      /spec\.rollout\.maxDuration/,
    ],
    [
      'rollout with no probe',
      poolManifest({ worker: { probe: 'Disabled' }, rollout: {} }),
      /spec\.rollout.*needs the probe/,
    ],
    ['a name too long for a label', poolManifest({}, 'x'.repeat(64)), /metadata\.name/],
  ])('both refuse %s', async ([, manifest, field]) => {
    const { server, offline } = await judge(manifest);
    expect([server.code, offline.code]).toEqual([1, 1]);
    expect(server.stderr).toMatch(field);
    expect(offline.stderr).toMatch(field);
    expect(offline.stderr).toContain(`${manifest.kind}/${manifest.metadata.name}`);
  });

  test.for<[string, Manifest]>([
    ['a queue with no spec', { kind: 'CeleryQueue', metadata: { name: 'q' } }],
    ['durations in days', poolManifest({ shutdown: { timeout: '2d', warnBefore: '1d23h59m' } })],
    ['null for a default', poolManifest({ replicas: null, scaling: null })],
    [
      'nested transport options',
      brokerManifest({ urlFrom, transportOptions: { sentinel_kwargs: { a: [1] } } }),
    ],
  ])('both accept %s', async ([, manifest]) => {
    const { server, offline } = await judge(manifest);
    expect([server.stderr, offline.stderr]).toEqual(['', '']);
  });
});

test("a queue's name cannot be changed, added or removed", async () => {
  await namespace.apply(queueManifest('named', { name: 'a' }));
  await namespace.apply(queueManifest('plain'));
  for (const [object, name] of [
    ['named', 'b'],
    ['named', null],
    ['plain', 'b'],
  ] as const) {
    await expect(namespace.patch('CeleryQueue', object, { spec: { name } })).rejects.toThrow(
      'immutable',
    );
  }
});

test('kubectl explain describes a field', async () => {
  expect(await namespace.kubectl(['explain', 'cpool.spec.scaling.scaleDownAfter'])).toContain(
    'surplus',
  );
});
