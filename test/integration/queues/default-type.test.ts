// A virtual host whose default queue type is quorum, as on Amazon MQ.
import { describe, expect, test } from 'vitest';
import { sharedRabbitmq } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { declaration, setQueueStage } from './stage.ts';

async function setDefaultQuorumStage(celery: '5.4' | '5.7', queueOfApp: object) {
  const rabbitmq = await sharedRabbitmq(true);
  const vhost = await rabbitmq.createVhost();
  const settings = { task_queues: { jobs: queueOfApp } };
  const stage = await setQueueStage(
    { broker: 'rabbitmq', celery },
    { brokerUrl: vhost.url, settings },
  );
  const wanted = declaration('jobs');
  stage.file.write(JSON.stringify({ definitions: [wanted.definition], paused: [] }));
  return {
    ...stage,
    declare: () => stage.topology.declare(wanted),
    type: async () => (await rabbitmq.api('GET', `/queues/${vhost.name}/jobs`)).type,
    async expectToWork() {
      const pod = await stage.pod();
      await stage.ledger.waitForEnds(await stage.send('sleep', { queue: 'jobs', count: 20 }));
      expect(pod.worker.output()).not.toMatch(/NOT_IMPLEMENTED|PRECONDITION_FAILED/);
      expect(pod.faults()).toEqual([]);
    },
  };
}

describe.concurrent.for(sample(['5.4', '5.7'], -1))('with Celery %s, a Classic queue', (celery) => {
  test('is classic', async () => {
    const stated = { queue_arguments: { 'x-queue-type': 'classic' } };
    await using stage = await setDefaultQuorumStage(celery, stated);
    expect(await stage.declare()).toMatchObject({ isWarning: false });
    expect(await stage.type()).toBe('classic');
    await stage.expectToWork();
  });

  test('that already exists as a quorum queue keeps working, with a warning', async () => {
    await using stage = await setDefaultQuorumStage(celery, {});
    await stage.send('noop', { queue: 'jobs' });
    expect(await stage.declare()).toMatchObject({ isWarning: true, reason: 'QuorumByDefault' });
    expect(await stage.type()).toBe('quorum');
    await stage.expectToWork();
  });
});

test.concurrent('a worker that comes first makes it classic too', async () => {
  await using stage = await setDefaultQuorumStage('5.7', { no_declare: true });
  await stage.expectToWork();
  expect(await stage.type()).toBe('classic');
});

test.concurrent('a producer that states no type is refused, as the queue says', async () => {
  await using stage = await setDefaultQuorumStage('5.7', {});
  expect((await stage.declare())?.message).toContain('producers must state x-queue-type');
  await expect(stage.send('noop', { queue: 'jobs' })).rejects.toThrow('x-queue-type');
});
