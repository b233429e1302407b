import { connect } from 'amqplib';
import type { TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import type { QueueDirectives } from '../../../src/protocol/queue-directives.ts';
import type { WorkerSetup } from '../../../src/protocol/worker-state.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { brokerManifest } from '../manifests.ts';

/** A namespace with an operator, and a virtual host as its default broker. */
export async function sceneWithRabbitmq(context: TestContext) {
  const [{ namespace }, server] = await Promise.all([
    namespaceWithOperator(context),
    freshBroker('rabbitmq'),
  ]);
  const client = await connect(server.url);
  context.onTestFinished(async () => {
    await client.close();
    await server.dispose();
  });
  await namespace.apply(brokerManifest({ url: server.url }));
  const channel = await client.createConfirmChannel();
  return {
    namespace,
    url: server.url,
    channel,
    async publish(queue: string) {
      channel.sendToQueue(queue, Buffer.from('{}'));
      await channel.waitForConfirms();
    },
    /** Undefined when there is no such queue. */
    async count(queue: string) {
      const asking = (await client.createChannel()).on('error', () => {});
      return asking.checkQueue(queue).then(
        ({ messageCount }) => messageCount,
        () => undefined,
      );
    },
  };
}

export function workerWith(setup: Partial<WorkerSetup> = {}, queues = ['celery']) {
  return {
    celeryVersion: '5.7.0',
    pool: 'prefork',
    slots: 4,
    queues,
    setup: { paused: [], ...setup },
  };
}

/** Waits for what the pool's pods are told. */
export async function waitForDirectives(
  namespace: Namespace,
  check: (file: QueueDirectives) => unknown,
) {
  await namespace.waitForObject('ConfigMap', 'shop-celery-queues', ({ data }) =>
    check(JSON.parse(data['queues.json'])),
  );
}

export async function specHashOf(namespace: Namespace): Promise<string> {
  const { spec } = await namespace.waitForObject('Deployment', 'shop');
  return spec.template.metadata.annotations['celery-operator.dev/spec-hash'];
}

/** Waits until a CeleryQueue that is being deleted is gone, and returns what became of its queue. */
export async function fateOf(namespace: Namespace, name: string): Promise<string> {
  const look = async () => {
    if (await namespace.find('CeleryQueue', name)) return undefined;
    const event = (await namespace.events(name)).find(({ reason }) => reason.startsWith('Queue'));
    return event && `${event.reason}: ${event.message}`;
  };
  return waitFor(`CeleryQueue ${name} to go`, look, {
    timeoutMs: 60_000,
    intervalMs: 200,
  }) as Promise<string>;
}
