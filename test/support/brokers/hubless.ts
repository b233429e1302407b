// The brokers on which Celery has no event loop: PostgreSQL, Kafka, Pub/Sub and ZooKeeper.
import { celeryEnvironment } from '../../../rig/python.ts';

/** The second has Google's descriptions of its APIs. */
export const HUBLESS_CLIENTS = [
  'kombu[pgmq,confluentkafka,gcpubsub,zookeeper]',
  'google-api-python-client',
];

/** A python with the newest Celery, and the client of each. Extras are more pip requirements. */
export function hublessEnvironment(extras: readonly string[] = []): Promise<string> {
  return celeryEnvironment('5.7', [...HUBLESS_CLIENTS, ...extras]);
}

/** An empty broker. */
export interface TestBroker extends AsyncDisposable {
  url: string;
  /** For the app and the operator alike. */
  transportOptions: Record<string, unknown>;
}
