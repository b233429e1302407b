import { join } from 'node:path';
import { CACHE } from '../paths.ts';

/** Credentials, settings and logs. It is kept after the cluster ends, until the next one starts. */
export const STATE = join(CACHE, 'cluster');
export const KUBECONFIG = join(STATE, 'kubeconfig');
export const LOGS = join(STATE, 'logs');
export const CONTAINERD_SOCKET = join(STATE, 'containerd.sock');
export const PID_FILE = join(STATE, 'pid');
export const READY_FILE = join(STATE, 'ready');

// 198.18.0.0/15 is reserved for tests, and exists only in the cluster's network namespace.
/** Pods reach a server that listens here, in the cluster's network. */
export const NODE_ADDRESS = '198.18.0.1';
export const POD_RANGE = '198.18.1.0/24';
export const API_SERVICE_ADDRESS = '198.18.2.1';
export const NODE_NAME = 'node';
