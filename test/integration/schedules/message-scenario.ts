import { expect } from 'vitest';
import { celeryEnvironment, type CeleryVersion } from '../../../rig/python.ts';
import { headerProblem } from '../../../src/celery/task-headers.ts';
import { type BrokerKind, freshBroker } from '../../support/brokers/index.ts';
import { NEWEST_BY_DEFAULT } from '../../support/brokers/server.ts';
import { startLedger } from '../../support/ledger.ts';
import { startApp, startWorker } from '../../support/worker.ts';
import { open } from '../brokers/support.ts';
import { oldestEnvironment, send } from './support.ts';

const READ_RESULTS = `
import json, sys
from ledger_app import app
done, expired, ignored = map(app.AsyncResult, sys.argv[1:])
print(json.dumps([done.get(timeout=60), expired.state, ignored.state]))`;

/** A worker with no probe runs a message with every field, and its app reads the result. */
export async function expectWorkerRunsMessages(kind: BrokerKind, version: CeleryVersion) {
  const python = await (version === '5.2' ? oldestEnvironment() : celeryEnvironment(version));
  await using server = await freshBroker(kind);
  await using ledger = await startLedger();
  // With no probe, an older Celery cannot take from a queue that is quorum by default.
  const classic = { task_queues: { celery: { queue_arguments: { 'x-queue-type': 'classic' } } } };
  const settings = { result_backend: ledger.url, ...(NEWEST_BY_DEFAULT && classic) };
  const app = { brokerUrl: server.url, python, settings };
  await using worker = await startWorker({ ...app, ledger, concurrency: 1 });
  await using broker = open(server.url);

  const overrunning = { name: 'hold', softTimeLimit: '1s', timeLimit: '5m' };
  const overran = await send(broker, overrunning);
  // It waits behind the task above.
  const expired = await send(broker, { expires: '1ms' });
  const ignored = await send(broker, { ignoreResult: true });
  const exact = await send(broker, {
    argsJson: '[1.0, 18446744073709551617]',
    kwargsJson: '{"z": null, "a": 1e3}',
  });
  const before = Date.now();
  const full = await send(broker, {
    args: [JSON.rawJSON('-9223372036854775808'), 'é😀\0"', null, [0.1, { a: true }]],
    kwargs: { id: JSON.rawJSON('9007199254740993') },
    priority: 9,
    expires: '100d',
    timeLimit: '5m',
    softTimeLimit: '200500ms',
    headers: {
      'h-text': 'é',
      'h-flag': true,
      'h-negative': -5,
      'h-short': 300,
      'h-fraction': 0.5,
      'h-long': JSON.rawJSON('9223372036854775807'),
    },
  });

  await ledger.waitForEnds([ignored, exact, full]);
  const starts = new Map((await ledger.entries('start')).map((entry) => [entry.id, entry]));
  const args = `(-9223372036854775808, '\\xe9\\U0001f600\\x00"', None, [0.1, {'a': True}])`;
  const seen = starts.get(full)!;
  expect(seen).toMatchObject({
    args,
    kwargs: "{'id': 9007199254740993}",
    priority: 9,
    timelimit: [300, 200.5],
    slot: '2027-01-01T00:00:00Z',
    headers: {
      'h-text': "'\\xe9'",
      'h-flag': 'True',
      'h-negative': '-5',
      'h-short': '300',
      'h-fraction': '0.5',
      'h-long': '9223372036854775807',
    },
  });
  const sentAt = Math.round((seen.sentAt as number) * 1000);
  expect(sentAt).toBeGreaterThanOrEqual(before);
  expect(Date.parse(seen.expires as string)).toBe(sentAt + 100 * 86_400_000);
  expect(starts.get(exact)).toMatchObject({
    args: '(1.0, 18446744073709551617)',
    kwargs: "{'z': None, 'a': 1000.0}",
  });
  expect(starts.has(expired)).toBe(false);
  expect(await ledger.waitForErrors([overran])).toMatchObject([{ error: 'SoftTimeLimitExceeded' }]);

  // A header overwrites the attribute of its name, so none of this Celery's may be allowed.
  const attributes = (seen.attributes as string[]).filter((name) => !name.startsWith('h-'));
  expect(attributes.filter((name) => headerProblem(name, 'x') === undefined)).toEqual([]);

  const reader = await startApp(['-c', READ_RESULTS, full, expired, ignored], app);
  await new Promise((resolve) => reader.child.on('close', resolve));
  // RabbitMQ may drop an expired message before any worker sees it.
  const expiredState = expect.stringMatching(kind === 'redis' ? 'REVOKED' : /REVOKED|PENDING/);
  const results = JSON.parse(reader.output().trim().split('\n').at(-1)!);
  expect(results).toEqual([args, expiredState, 'PENDING']);
  expect(worker.running).toBe(true);
}
