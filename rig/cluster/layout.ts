import { join } from 'node:path';
import { CACHE } from '../paths.ts';

/** Credentials, settings and logs. It is kept after the cluster ends, until the next one starts. */
export const STATE = join(CACHE, 'cluster');
export const KUBECONFIG = join(STATE, 'kubeconfig');
export const LOGS = join(STATE, 'logs');
export const PID_FILE = join(STATE, 'pid');
export const READY_FILE = join(STATE, 'ready');

// 198.18.0.0/15 is reserved for tests, and exists only in the cluster's network namespace.
export const API_SERVICE_ADDRESS = '198.18.2.1';
export const CLUSTER_RANGE = '198.18.0.0/16';
/** Each node has a part of it. */
export const POD_RANGE = '198.18.16.0/20';
/** The cluster starts with node 1, which has the control plane. The others can join it. */
export const NODE_NUMBERS = [1, 2, 3, 4, 5, 6, 7, 8];

export interface NodeLayout {
  name: string;
  /** Its settings and its socket. */
  folder: string;
  logs: string;
  address: string;
  podRange: string;
  containerdSocket: string;
}

export function nodeLayout(number: number): NodeLayout {
  const name = number === 1 ? 'node' : `node${number}`;
  const folder = number === 1 ? STATE : join(STATE, name);
  return {
    name,
    folder,
    logs: join(folder, 'logs'),
    address: `198.18.0.${number}`,
    podRange: `198.18.${16 + number}.0/24`,
    containerdSocket: join(folder, 'containerd.sock'),
  };
}

export const FIRST_NODE = nodeLayout(1);
/** Pods reach a server that listens here, in the cluster's network. */
export const NODE_ADDRESS = FIRST_NODE.address;
/** A node that joins has this taint and label, so that it gets only the pods that ask for it. */
export const JOINED_NODE_KEY = 'rig.celery-operator.dev/joined';
