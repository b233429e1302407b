import type { BrokerSpec } from '../../../api/broker.ts';
import { kedaTrigger } from '../../../brokers/table.ts';
import { commandWords } from '../../../manifests/worker-command.ts';
import type { Container, ScaledObject } from './inputs.ts';

/** Celery's own variable first, then the names that apps commonly read. */
const URL_VARIABLES = ['CELERY_BROKER_URL', 'BROKER_URL', 'CELERY_BROKER'];

/** The broker that the worker connects to, where its manifest shows it. */
export function findBroker(
  worker: Container,
  scaledObject: ScaledObject | undefined,
): BrokerSpec | undefined {
  const words = commandWords(worker).flatMap((word) => word.split(/(?<=^--broker)=/));
  const flag = words.findIndex((word) => word === '-b' || word === '--broker');
  const fromFlag = flag === -1 ? undefined : words[flag + 1];
  if (fromFlag !== undefined && !fromFlag.includes('$')) return { url: fromFlag };

  const names = [
    ...(fromFlag?.match(/(?<=^\$[({]?)\w+(?=[)}]?$)/) ?? []),
    ...URL_VARIABLES,
    ...(scaledObject?.spec.triggers ?? []).flatMap(
      ({ type, metadata = {} }) => kedaTrigger(type)?.urlVariable?.(metadata) ?? [],
    ),
  ];
  const variable = names
    .map((name) => worker.env?.findLast((item) => item.name === name))
    .find(Boolean);
  const secret = variable?.valueFrom?.secretKeyRef;
  if (secret) return { urlFrom: { secretKeyRef: { name: secret.name, key: secret.key } } };
  // One that the kubelet puts together from other variables cannot be known here.
  if (!variable?.value || variable.value.includes('$(')) return undefined;
  return { url: variable.value.replaceAll('$$', '$') };
}
