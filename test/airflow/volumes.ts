import { chmodSync, rmSync } from 'node:fs';
import { temporaryFolder } from '../../rig/paths.ts';
import type { Namespace } from '../support/kube/namespace.ts';

const VOLUMES = '/api/v1/persistentvolumes';

/** The local cluster has no provisioner. Each of these volumes serves one claim. */
export async function offerVolumes({ kube, name: prefix }: Namespace, count: number) {
  const offered = new AsyncDisposableStack();
  for (let index = 0; index < count; index++) {
    const name = `${prefix}-${index}`;
    const path = temporaryFolder('volume');
    chmodSync(path, 0o777);
    offered.defer(() => rmSync(path, { recursive: true, force: true }));
    await kube.request('POST', VOLUMES, {
      metadata: { name },
      spec: { accessModes: ['ReadWriteOnce'], capacity: { storage: '1Gi' }, hostPath: { path } },
    });
    offered.defer(() => kube.request('DELETE', `${VOLUMES}/${name}`));
  }
  return offered;
}
