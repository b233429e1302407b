import { randomUUID } from 'node:crypto';
import { afterAll, describe, test } from 'vitest';
import { declaredNames, type DeclaredName } from '../../scripts/patch-table.ts';
import { directivesFile } from '../integration/queues/stage.ts';
import { expectToWorkWithout } from '../integration/worker/renames.ts';
import { setStage, type Variant } from '../integration/worker/stage.ts';
import { freshHubless, type HublessKind } from '../support/brokers/fresh-hubless.ts';
import type { TestBroker } from '../support/brokers/hubless.ts';
import { SQS_CLIENTS, startSqs } from '../support/brokers/sqs.ts';
import { optionsFor } from './hubless/stage.ts';

/**
 * Python's own types, or the Google client, have these names too. So no copy of Celery could work
 * without them, even with no probe.
 */
const CANNOT_BE_RENAMED = new Set([
  'add',
  'append',
  'close',
  'flush',
  '__missing__',
  'PublisherClient',
  'PGMQueue',
]);

/** By the start of a view's name, the worker that needs it. */
const HUBLESS: Record<string, HublessKind> = {
  Polling: 'zookeeper',
  ZooKeeper: 'zookeeper',
  Pgmq: 'pgmq',
  Kafka: 'kafka',
  PubSub: 'pubsub',
};
const VARIANTS: Record<string, Variant> = {
  Amqp: { broker: 'rabbitmq' },
  Green: { broker: 'redis', pool: 'gevent' },
  Gevent: { broker: 'redis', pool: 'gevent' },
  Executor: { broker: 'redis', pool: 'threads' },
};
const find = <T>(table: Record<string, T>, { view }: DeclaredName) =>
  Object.entries(table).find(([start]) => view.startsWith(start))?.[1];

const DECLARED = {
  name: 'celery',
  broadcast: false,
  exchange: { name: 'celery', type: 'direct' },
  routingKeys: ['celery'],
  arguments: {},
};

const servers = new Map<HublessKind, Promise<TestBroker>>();
afterAll(async () => {
  for (const server of servers.values()) await (await server)[Symbol.asyncDispose]();
});

describe.concurrent('a worker runs its tasks once, and names what is missing, without', () => {
  const names = declaredNames().filter(({ name }) => !CANNOT_BE_RENAMED.has(name));
  test.for(names.map((each) => [`${each.owner}.${each.name}`, each.feature, each] as const))(
    '%s, of %s',
    async ([, , declared]) => {
      const kind = find(HUBLESS, declared);
      if (kind) {
        if (!servers.has(kind)) servers.set(kind, freshHubless(kind));
        const queue = { task_default_queue: `jobs-${randomUUID().slice(0, 8)}` };
        const options = optionsFor(await servers.get(kind)!, {}, queue);
        await using stage = await setStage({ broker: 'redis' }, options);
        await expectToWorkWithout(stage, declared);
      } else if (declared.view.startsWith('Sqs')) {
        await using sqs = await startSqs();
        const settings = { broker_transport_options: { wait_time_seconds: 1 } };
        const options = { brokerUrl: sqs.url, extras: SQS_CLIENTS, settings };
        await using stage = await setStage({ broker: 'redis' }, options);
        await expectToWorkWithout(stage, declared);
      } else {
        await using stage = await setStage(find(VARIANTS, declared) ?? { broker: 'redis' });
        using file = directivesFile();
        file.write(JSON.stringify({ definitions: [DECLARED], paused: [] }));
        await expectToWorkWithout(stage, declared, { env: file.env });
      }
    },
  );
});
