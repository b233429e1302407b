import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { BrokerError, type Broker } from '../../../src/brokers/broker.ts';
import { buildTaskMessage } from '../../../src/celery/task-message.ts';
import { TLS_DIRECTORY_VARIABLE } from '../../../src/protocol/pod.ts';
import type { Pod } from '../../integration/worker/pod.ts';
import type { Stage } from '../../integration/worker/stage.ts';
import { makeAuthority, type Issued } from '../../support/authority.ts';

export function taskMessage(argsJson = '[0]') {
  const sending = {
    id: randomUUID(),
    schedule: 'nightly',
    slot: new Date().toISOString(),
    sentAt: Date.now(),
  };
  return buildTaskMessage({ name: 'sleep', argsJson, kwargsJson: '{}' }, sending);
}

/** Of a queue that fails by itself, beside one that is read. */
export async function refusalOf(broker: Broker, queue: string, beside: string): Promise<string> {
  const depths = await broker.readDepths([queue, beside]);
  expect(depths.get(beside)).toHaveProperty('ready');
  expect(depths.get(queue)).toBeInstanceOf(BrokerError);
  expect(depths.get(queue)).toMatchObject({ reason: 'Refused' });
  return (depths.get(queue) as BrokerError).message;
}

export const waitForLog = (pod: Pod, text: string) =>
  waitFor(`"${text}" in the log`, () => pod.worker.output().includes(text), { timeoutMs: 90_000 });

/** A private CA's certificates, and one from another CA. */
export async function makeCertificates(clientName = 'shop') {
  const authorities = new DisposableStack();
  const ours = authorities.use(await makeAuthority());
  return {
    server: await ours.issue('server'),
    client: await ours.issue(clientName),
    stranger: await authorities.use(await makeAuthority()).issue('stranger'),
    [Symbol.dispose]: () => authorities.dispose(),
  };
}

export const tlsOf = ({ files }: Issued, changes: object = {}) => ({
  ...files,
  verifyHostName: true,
  ...changes,
});

export const mounted = ({ folder }: Issued) => ({ [TLS_DIRECTORY_VARIABLE]: folder });

/** A task runs through the outage, one waits through it, and one is sent after it. */
export async function expectToOutlastRestart(
  stage: Stage,
  server: { stop(): Promise<void>; start(): Promise<void> },
) {
  const { ledger, send } = stage;
  const pod = await stage.pod();
  const ids = [...(await send('hold')), ...(await send('sleep', { countdown: 20 }))];
  await pod.waitForCounts({ running: 1, due: 1 });
  await server.stop();
  await server.start();
  ids.push(
    ...(await waitFor('the producer to follow', () => send('sleep'), { timeoutMs: 90_000 })),
  );
  await ledger.waitForEnds(ids.slice(1), { timeoutMs: 120_000 });
  await ledger.release();
  expect(await pod.remove()).toEqual({ code: 0, signal: null });
  await ledger.expectRanOnce(ids);
  expect(pod.faults()).toEqual([]);
}
