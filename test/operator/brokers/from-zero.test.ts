// The one drain on each of these that every run has. The rest is in test/matrix/hubless.
import { expect, test } from 'vitest';
import { freshHubless, HUBLESS_KINDS } from '../../support/brokers/fresh-hubless.ts';
import { startSite } from '../recovery/site.ts';
import { EARLY, on, waitForSize } from './site.ts';

test.concurrent.for(HUBLESS_KINDS)(
  'on %s a pool wakes from zero, drains with a clean ledger, and returns to zero',
  async (kind, context) => {
    const pool = { scaling: { maxReplicas: 2, scaleDownAfter: '1s' } };
    const site = await startSite(context, EARLY, {
      ...(await on(context, freshHubless(kind))),
      pool,
    });
    const { ledger, send } = site;
    await waitForSize(site, 0, /^no work/);

    const ids = await send('hold', { count: 10 });
    if (kind === 'kafka')
      await waitForSize(site, 1, /^10 waiting.*held to the topic's 1 partition/);
    else await waitForSize(site, 2, /^10 waiting/);
    // Longer than pgmq can name a control queue after.
    const host = `shop-with-a-usual-name-7d9c8b6f5-${kind}`;
    const leaving = await site.pod({ host, config: { prefetch: 'App' } });
    await leaving.waitForCounts({ running: 4, reserved: 6 });
    const later = await send('sleep', { countdown: 15 });
    await leaving.waitForCounts({ running: 4, reserved: 6, due: 1 });

    const left = leaving.leave();
    await leaving.waitForCounts({ running: 4, reserved: 0, due: 0, handedBack: 7 });
    const next = await site.pod();
    await next.waitForCounts({ running: 4 });
    await ledger.release();
    await left;
    await ledger.waitForEnds([...ids, ...later]);
    await waitForSize(site, 0, /^no work/);
    await next.leave();

    await ledger.expectRanOnce([...ids, ...later]);
    expect([...leaving.faults(), ...next.faults()]).toEqual([]);
    await site.namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      type: 'Warning',
      status: 'False',
    });
  },
);
