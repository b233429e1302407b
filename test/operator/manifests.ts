// The smallest manifests that work, for tests to vary.
import type { Manifest } from '../support/kube/namespace.ts';

export const WORKER = {
  name: 'worker',
  image: 'shop:1',
  command: ['celery', '-A', 'shop', 'worker'],
};

export function brokerManifest(spec: object, name = 'default'): Manifest {
  return { kind: 'CeleryBroker', metadata: { name }, spec };
}

export function poolManifest(spec: object = {}, name = 'shop'): Manifest {
  const template = { spec: { containers: [WORKER] } };
  return {
    kind: 'CeleryWorkerPool',
    metadata: { name },
    spec: { queues: ['celery'], template, ...spec },
  };
}

export function queueManifest(name: string, spec: object = {}): Manifest {
  return { kind: 'CeleryQueue', metadata: { name }, spec };
}
