import { describe, expect, test, type TestContext } from 'vitest';
import { BROKER_KINDS, type BrokerKind } from '../../support/brokers/index.ts';
import { settableClock, startLeader } from '../leader.ts';
import { iso, KIND, useStage } from './stage.ts';

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
/** Well after the API server's own time, which stamps each object's creation. */
const MIDNIGHT = (Math.floor(Date.now() / DAY) + 3) * DAY;
const NOON = MIDNIGHT + 12 * HOUR;

const stage = useStage(...BROKER_KINDS);

/** A schedule that starts a second after noon, with a leader whose clock shows that time. */
async function atNoon(context: TestContext, spec: object, kind?: BrokerKind) {
  const scene = await stage(context, kind);
  const clock = settableClock(NOON + SECOND);
  await scene.create('it', { startAt: iso(NOON + SECOND), ...spec });
  let leader = await startLeader(context, scene.namespace, clock);
  const status = (check?: (status: any) => unknown) => scene.status('it', check);
  await scene.namespace.waitForCondition(KIND, 'it');
  return {
    ...scene,
    clock,
    status,
    slotsRun: () => scene.slotsRun('it'),
    waitForNext: (time: number) => status(({ nextRunTime }) => nextRunTime === iso(time)),
    /** The operator is down until this time. */
    async restartAt(time: number, how: 'stop' | 'crash' = 'stop') {
      await leader[how]();
      clock.set(time);
      leader = await startLeader(context, scene.namespace, clock);
    },
  };
}

describe.concurrent('after an outage', () => {
  test('three days and a 60 s deadline: no run, and the misses are counted', async (context) => {
    const it = await atNoon(context, { cron: '30 * * * *', startingDeadline: '60s' });
    await it.restartAt(NOON + 3 * DAY);
    expect(await it.waitForNext(NOON + 3 * DAY + 30 * MINUTE)).toMatchObject({
      missedRuns: 72,
      recentRuns: [{ outcome: 'Missed', count: 72, reason: 'Later than startingDeadline' }],
    });
    expect(await it.slotsRun()).toEqual([]);
    await context.expect
      .poll(() => it.namespace.events('it'), { timeout: 30_000 })
      .toMatchObject([{ reason: 'Missed', message: expect.stringContaining('72 slots') }]);
  });

  test.for([
    ['Latest', [3]],
    ['Skip', []],
    ['All', [1, 2, 3]],
  ] as const)('missed: %s sends the slots %j of three', async ([missed, hours], context) => {
    const it = await atNoon(context, { cron: '@hourly', missed }, 'rabbitmq');
    await it.restartAt(NOON + 3.5 * HOUR);
    const status = await it.waitForNext(NOON + 4 * HOUR);
    expect(await it.slotsRun()).toEqual(hours.map((hour) => iso(NOON + hour * HOUR)));
    expect(status.missedRuns ?? 0).toBe(3 - hours.length);
  });

  test('every 60 s, with a restart every 20 s, runs', async (context) => {
    const it = await atNoon(context, { every: '60s', startAt: iso(NOON + MINUTE) });
    for (let seconds = 25; seconds < 190; seconds += 20) {
      await it.restartAt(NOON + seconds * SECOND, seconds % 40 === 5 ? 'crash' : 'stop');
      await it.waitForNext(NOON + Math.ceil(seconds / 60) * MINUTE);
    }
    expect(await it.slotsRun()).toEqual([1, 2, 3].map((minute) => iso(NOON + minute * MINUTE)));
  });

  test.for(BROKER_KINDS)(
    'two one-offs at one instant each run once, on %s',
    async (kind, context) => {
      const at = iso(NOON + HOUR);
      const it = await atNoon(context, { at }, kind);
      await it.create('twin', { at });
      await it.namespace.waitForCondition(KIND, 'twin');
      it.clock.set(NOON + HOUR);
      await it.namespace.waitForCondition(KIND, 'it', { reason: 'Finished' });
      await it.namespace.waitForCondition(KIND, 'twin', { reason: 'Finished' });
      await it.restartAt(NOON + 2 * HOUR);
      await it.create('witness', { at: iso(NOON + 1.5 * HOUR) });
      await it.waitForRuns('witness', 1);
      expect(await it.slotsRun()).toEqual([at]);
      const ids = [...(await it.taskIds('it')), ...(await it.taskIds('twin'))];
      expect(ids).toHaveLength(2);
      await it.ledger.expectRanOnce(ids);
    },
  );
});

describe.concurrent('no past slot is sent', () => {
  test('when 18:00 is edited to 09:00 at noon', async (context) => {
    const it = await atNoon(context, { cron: '0 18 * * *', startAt: iso(MIDNIGHT), missed: 'All' });
    await it.edit('it', { cron: '0 9 * * *' });
    const status = await it.waitForNext(MIDNIGHT + DAY + 9 * HOUR);
    expect([await it.slotsRun(), status.missedRuns]).toEqual([[], undefined]);
    it.clock.set(MIDNIGHT + DAY + 9 * HOUR);
    expect(await it.waitForRuns('it', 1)).toMatchObject([{ slot: iso(MIDNIGHT + DAY + 9 * HOUR) }]);
  });

  test('when it is resumed after a suspended slot', async (context) => {
    const it = await atNoon(context, { cron: '@hourly', missed: 'All' });
    await it.edit('it', { suspend: true });
    await it.namespace.waitForCondition(KIND, 'it', { reason: 'Suspended' });
    await it.restartAt(NOON + 1.5 * HOUR);
    await it.edit('it', { suspend: false });
    await it.waitForNext(NOON + 2 * HOUR);
    expect(await it.slotsRun()).toEqual([]);
  });

  test('when it is created', async (context) => {
    const scene = await stage(context);
    await scene.create('daily', { every: '1d', startAt: iso(Date.now() - HOUR), missed: 'All' });
    await scene.create('once', { at: iso(Date.now() - HOUR) });
    await startLeader(context, scene.namespace);
    await scene.namespace.waitForCondition(KIND, 'daily', { reason: 'Scheduled' });
    const finished = await scene.namespace.waitForCondition(KIND, 'once', { reason: 'Finished' });
    expect(finished.message).toContain('never run');
    expect([await scene.slotsRun('daily'), await scene.slotsRun('once')]).toEqual([[], []]);
  });

  test.for(BROKER_KINDS)('when the clock steps back two hours, on %s', async (kind, context) => {
    const it = await atNoon(context, { cron: '@hourly', missed: 'All' }, kind);
    it.clock.set(NOON + 2 * HOUR);
    await it.waitForNext(NOON + 3 * HOUR);
    it.clock.set(NOON);
    // An edit, which the leader must act on with the clock behind.
    await it.edit('it', { endAt: iso(NOON + DAY) });
    await it.status();
    await it.restartAt(NOON + HOUR, 'crash');
    await it.edit('it', { endAt: null });
    await it.status();
    it.clock.set(NOON + 3 * HOUR);
    await it.waitForNext(NOON + 4 * HOUR);
    expect(await it.slotsRun()).toEqual([1, 2, 3].map((hour) => iso(NOON + hour * HOUR)));
  });
});

test.concurrent('jitter delays a slot by the same amount under any leader', async (context) => {
  const it = await atNoon(context, { cron: '0 13 * * *', jitter: '6h', endAt: iso(NOON + DAY) });
  const dueAt = Date.parse((await it.status()).nextRunTime);
  expect(dueAt - (NOON + HOUR)).toSatisfy((delay: number) => delay >= 0 && delay < 6 * HOUR);
  await it.restartAt(dueAt - 1);
  await it.edit('it', { overlapTimeout: '2h' });
  await it.waitForNext(dueAt);
  expect(await it.slotsRun()).toEqual([]);
  it.clock.set(dueAt + SECOND);
  await it.namespace.waitForCondition(KIND, 'it', { reason: 'Finished' });
  expect(await it.slotsRun()).toEqual([iso(NOON + HOUR)]);
});
