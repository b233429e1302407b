import { once } from 'node:events';
import http from 'node:http';
import { SIDECAR_ROUTES } from '../../protocol/pod.ts';
import type { Clearance } from '../../protocol/trial.ts';
import type { SidecarAddress } from '../cache/worker-pod.ts';

const DEADLINE_MS = 3000;

export async function sendClearance(sidecar: SidecarAddress, clearance: Clearance): Promise<void> {
  const signal = AbortSignal.timeout(DEADLINE_MS);
  const route = { path: SIDECAR_ROUTES.clearance, method: 'POST' };
  const request = http.request({ ...sidecar, ...route, agent: false, signal });
  try {
    await once(request.on('error', () => {}).end(JSON.stringify(clearance)), 'response');
  } finally {
    request.destroy();
  }
}
