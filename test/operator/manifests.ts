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

/** A workload of someone else's, with no replicas. */
export function sourceManifest(
  kind: 'Deployment' | 'StatefulSet',
  { containers = [WORKER] as object[], pod = {}, ...spec }: Record<string, any> = {},
): Manifest {
  const labels = { app: 'theirs' };
  const template = { metadata: { labels }, spec: { containers, ...pod } };
  return {
    kind,
    metadata: { name: 'theirs' },
    spec: { replicas: 0, selector: { matchLabels: labels }, template, ...spec },
  };
}

export function followerManifest(kind: string, spec: object = {}): Manifest {
  return poolManifest({ template: undefined, templateFrom: { kind, name: 'theirs' }, ...spec });
}

export function queueManifest(name: string, spec: object = {}): Manifest {
  return { kind: 'CeleryQueue', metadata: { name }, spec };
}
