import type { V1Container, V1EnvVar, V1Volume } from '@kubernetes/client-node';
import { configuresWorkers, type BrokerSpec } from '../api/broker.ts';
import { GROUP } from '../api/names.ts';
import {
  SECRET_OPTIONS_VARIABLE,
  TLS_DIRECTORY,
  TLS_DIRECTORY_VARIABLE,
  TLS_HOST_NAME_VARIABLE,
} from '../protocol/pod.ts';
import type { PoolInput } from './pool-input.ts';

/** On each pod, once the broker's Secrets have changed: when that last happened. */
const ROTATION_ANNOTATION = `${GROUP}/secrets-rotated-at`;

const TLS_VOLUME = 'celery-operator-broker-tls';

/** The options go even to workers that keep their own, for the probe to compare. */
export function secretVariables(broker: BrokerSpec): V1EnvVar[] {
  const { transportOptionsFrom } = broker;
  const tls = workersTls(broker);
  const variables: V1EnvVar[] = [];
  if (transportOptionsFrom) {
    variables.push({ name: SECRET_OPTIONS_VARIABLE, valueFrom: transportOptionsFrom });
  }
  if (tls) {
    variables.push(
      { name: TLS_DIRECTORY_VARIABLE, value: TLS_DIRECTORY },
      { name: TLS_HOST_NAME_VARIABLE, value: String(tls.verifyHostName) },
    );
  }
  return variables;
}

export function withTlsMount(container: V1Container, broker: BrokerSpec): V1Container {
  if (!workersTls(broker)) return container;
  const mount = { name: TLS_VOLUME, mountPath: TLS_DIRECTORY, readOnly: true };
  return { ...container, volumeMounts: [...(container.volumeMounts ?? []), mount] };
}

/** With no list of keys, since a pod cannot start if one on the list is absent. */
export function tlsVolumes(broker: BrokerSpec): V1Volume[] {
  const tls = workersTls(broker);
  return tls ? [{ name: TLS_VOLUME, secret: { secretName: tls.secretName } }] : [];
}

function workersTls(broker: BrokerSpec): BrokerSpec['tls'] {
  return configuresWorkers(broker) && broker.tls?.secretName ? broker.tls : undefined;
}

export function rotationAnnotation({ secretsRotatedAt }: PoolInput): Record<string, string> {
  return secretsRotatedAt === undefined ? {} : { [ROTATION_ANNOTATION]: secretsRotatedAt };
}
