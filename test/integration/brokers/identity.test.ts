// Two brokers are told apart by their servers, and a broker that is not admitted only reads.
import { describe, expect, test } from 'vitest';
import { BrokerError } from '../../../src/brokers/broker.ts';
import { isSameServer } from '../../../src/fleet/owners/same-server.ts';
import { freshHubless } from '../../support/brokers/fresh-hubless.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { depthOf, open } from './support.ts';

const SERVERS = {
  redis: () => freshBroker('redis'),
  rabbitmq: () => freshBroker('rabbitmq'),
  pgmq: () => freshHubless('pgmq'),
  kafka: () => freshHubless('kafka'),
  zookeeper: () => freshHubless('zookeeper'),
};

describe.concurrent.for(sample(Object.entries(SERVERS), 2))('%s', ([, start]) => {
  test('is known under another name, and is not taken for another of its kind', async () => {
    await using server = await start();
    await using another = await start();
    const urls = [server.url, server.url.replace('127.0.0.1', 'localhost'), another.url];
    await using brokers = new AsyncDisposableStack();
    const [own, alias, stranger] = await Promise.all(
      urls.map((url) => brokers.use(open(url)).server!.identify()),
    );
    expect([await isSameServer(own!, alias!), await isSameServer(own!, stranger!)]).toEqual([
      true,
      false,
    ]);
  });

  test('is read, and sent nothing, by a broker that is not admitted', async () => {
    await using server = await start();
    const admit = () => Promise.reject(new BrokerError('Refused', 'not yours'));
    await using broker = open(server.url, { admit });
    expect(await depthOf(broker)).toMatchObject({ ready: 0 });
    await expect(broker.publisher.open({ queue: 'celery' })).rejects.toThrow('not yours');
  });
});
