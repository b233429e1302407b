import { expect, test } from 'vitest';
import { poolKind } from '../../../src/api/pool.ts';
import { workerWarnings } from '../../../src/controllers/pool/warnings.ts';
import { holdsDigestOf } from '../../../src/fleet/workers/digests.ts';
import { parseWorkerState } from '../../../src/fleet/workers/state-schema.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import type { Pod } from '../worker/pod.ts';
import { setQueueStage } from './stage.ts';

type Stage = Awaited<ReturnType<typeof setQueueStage>>;

/** What the pool would say, as "Reason: message". */
function warningsOf({ broker }: Stage, pod: Pod, timeout = '1h'): string[] {
  const template = { spec: { containers: [{ name: 'worker' }] } };
  const spec = poolKind.spec.parse({ template, shutdown: { timeout } });
  const state = parseWorkerState(JSON.stringify(pod.state()));
  return workerWarnings(spec, [state], { namespace: 'shop', broker, isDeclared: () => false })
    .map(({ reason, message }) => `${reason}: ${message}`)
    .toSorted();
}

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const waitForProblems = (pod: Pod, count: number) =>
  pod.waitForState(`${count} problems`, ({ problems }) => problems.length >= count);

test.concurrent('a long run is found as it happens, and a renewed hold needs no warning', async () => {
  await using stage = await setQueueStage({ broker: 'redis', acksLate: true });
  const pod = await stage.pod({
    config: {
      transportOptions: { visibility_timeout: 3 },
      shutdown: { timeoutSeconds: 4, onTimeout: 'Abandon' },
    },
  });
  await stage.ledger.waitForEnds(await stage.send('sleep', { countdown: 1 }));
  expect(warningsOf(stage, pod)).toEqual([]);
  const digests = pod.state().worker!.setup!.taskDigests!;
  const names = ['sleep', 'celery.backend_cleanup', 'slep'];
  expect(names.map((name) => holdsDigestOf(digests, name))).toEqual([true, true, false]);

  await stage.send('sleep', { countdown: 600 });
  await stage.send('hold');
  await waitForProblems(pod, 1);
  expect(warningsOf(stage, pod, '4s')).toEqual(
    like(/^BeyondShutdownTimeout: Task hold has run for longer than shutdown.timeout \(4s\)/),
  );
});

test.concurrent('a transport on which nothing is handed back', async () => {
  await using stage = await setQueueStage({ broker: 'redis' });
  const pod = await stage.pod({ settings: { broker_read_url: 'memory://' } });
  expect(warningsOf(stage, pod)).toContainEqual(
    expect.stringMatching(/^NoHandBack: This transport is not known to requeue safely/),
  );
});

test.concurrent('an app with its own database, key prefix, beat and long time limit', async () => {
  await using stage = await setQueueStage({ broker: 'redis' });
  const elsewhere = new URL(stage.brokerUrl);
  elsewhere.pathname = '/3';
  const pod = await stage.pod({
    settings: {
      broker_read_url: elsewhere.href,
      broker_transport_options: { global_keyprefix: 'shop:', priority_steps: [0, 3, 6, 9] },
      task_time_limit: 7200,
    },
    args: ['-B', '--scheduler=celery.beat:Scheduler'],
  });
  // The tasks are acknowledged as they start, so the visibility timeout is no limit to them.
  expect(warningsOf(stage, pod)).toEqual(
    like(
      /^BeyondShutdownTimeout: Task \w+ has a time limit of 2h, above/,
      /^EmbeddedBeat/,
      /^OptionOnlyInApp: .* global_keyprefix/,
      /^OtherDatabase: The workers use another database than CeleryBroker "default"/,
    ),
  );
});

test.concurrent("an old Celery in another virtual host, with tasks beyond RabbitMQ's patience", async () => {
  await using stage = await setQueueStage({ broker: 'rabbitmq', celery: '5.5', acksLate: true });
  await using other = await freshBroker('rabbitmq');
  const pod = await stage.pod({
    brokerUrl: other.url,
    config: { settings: { task_time_limit: 2000 } },
  });
  expect(warningsOf(stage, pod)).toEqual(
    like(
      /^BeyondAckTimeout: Task \w+ with acks_late has a time limit of 33m20s, above RabbitMQ's acknowledgement timeout of 30m/,
      /^OtherDatabase: The workers use another virtual host/,
      /^TransientControlQueues/,
    ),
  );
  const { password, pathname } = new URL(other.url);
  for (const secret of [password, pathname.slice(1)]) {
    expect(JSON.stringify(pod.lines)).not.toContain(secret);
  }
});

test.concurrent("Celery 5.6 with exclusive control queues is sound, until a message's own limit", async () => {
  await using stage = await setQueueStage({ broker: 'rabbitmq', celery: '5.6' });
  const settings = { control_queue_exclusive: true, event_queue_exclusive: true };
  const pod = await stage.pod({ config: { settings } });
  expect(warningsOf(stage, pod)).toEqual([]);

  await stage.send('sleep', { countdown: 2000 });
  await stage.send('sleep', { time_limit: 7200 });
  await waitForProblems(pod, 1);
  expect(warningsOf(stage, pod)).toEqual(
    like(/^BeyondShutdownTimeout: Task sleep has a time limit of 2h/),
  );
});

test.concurrent('a worker that cannot reach its other broker still says that it is another', async () => {
  await using stage = await setQueueStage({ broker: 'redis' });
  await using other = await freshBroker('redis');
  const wrong = new URL(other.url);
  wrong.username = 'nobody';
  wrong.password = 'wrong';
  const pod = await stage.pod({ brokerUrl: wrong.href, wait: false });
  await pod.waitForState('its setup', ({ worker }) => worker?.setup);
  expect(pod.state().phase).toBe('Starting');
  expect(warningsOf(stage, pod)).toEqual(like(/^OtherBroker: The workers use another server/));
});
