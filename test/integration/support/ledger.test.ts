// Every promise about tasks is checked by the ledger, so the ledger must be able to fail.
import { describe, expect, test } from 'vitest';
import { BROKER_KINDS, freshBroker } from '../../support/brokers/index.ts';
import { startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { startWorker } from '../../support/worker.ts';

describe.concurrent.each(BROKER_KINDS)('the ledger, on %s', (kind) => {
  test('tells tasks that ran once from those that were lost, cut or repeated', async () => {
    await using broker = await freshBroker(kind);
    await using ledger = await startLedger();
    await using producer = await startProducer({ brokerUrl: broker.url });
    await using worker = await startWorker({ brokerUrl: broker.url, ledger });

    const once = await producer.send('sleep', { count: 5 });
    const twice = await producer.send('sleep', { count: 2, task_id: 'repeated' });
    const lost = await producer.send('sleep', { queue: 'unserved' });
    const cut = await producer.send('hold');
    await ledger.waitForEnds([...once, ...twice]);
    const [start] = await ledger.waitForStarts(cut);
    await worker.kill();

    expect(start).toMatchObject({ host: worker.host, queue: 'celery', redelivered: false });
    await ledger.expectRanOnce(once);
    await expect(ledger.expectRanOnce(twice)).rejects.toThrow(/start.*start/);
    await expect(ledger.expectRanOnce(lost)).rejects.toThrow('never started');
    await expect(ledger.expectRanOnce(cut)).rejects.toThrow(`start on ${worker.host}`);
  });
});
