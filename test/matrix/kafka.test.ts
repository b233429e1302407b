import { afterAll, beforeAll, test } from 'vitest';
import { expectDrainToRunWhatItHolds } from '../integration/transports/scenarios.ts';
import { setStage } from '../integration/worker/stage.ts';
import { KAFKA_EXTRAS, startKafka } from '../support/brokers/kafka.ts';
import type { BrokerServer } from '../support/brokers/server.ts';

let kafka: BrokerServer;

beforeAll(async () => void (kafka = await startKafka()), 600_000);
afterAll(() => kafka?.dispose());

const variants = (['prefork', 'threads'] as const).flatMap((pool) =>
  [false, true].map((acksLate) => ({ pool, acksLate })),
);

test.concurrent.for(variants)(
  'a drain on Kafka loses and repeats nothing: $pool, late ack $acksLate',
  async ({ pool, acksLate }) => {
    const settings = { task_default_queue: `${pool}-${acksLate}` };
    await using stage = await setStage(
      { broker: 'redis', pool, acksLate },
      { brokerUrl: kafka.url, settings, extras: KAFKA_EXTRAS },
    );
    await expectDrainToRunWhatItHolds(stage);
  },
);
