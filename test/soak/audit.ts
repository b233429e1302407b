// Accounts for every task of a soak, one by one. A loss or a repeat needs proof of its cause.
import { waitFor } from '../../rig/wait.ts';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { formatInstant } from '../../src/calendar/instant.ts';
import { LOST, type LedgerEntry } from '../support/ledger.ts';
import { SLOT_MS, type Site } from './site.ts';

const MAX_ATTEMPTS = 3;
/** A run may have ended in the ledger, and not yet for the broker. */
const UNSETTLED_MS = { atDeath: 2000, atBrokerRestart: 15_000 };
/** docs/recovery.md: a task that began this shortly before its pod vanished may be lost. */
const UNREPORTED_MS = 500;
/** Of a worker's log: those of one second's batch of tasks, each received and finished. */
const LAST_LINES = 30;
/** From a task's last line until its result is stored. */
const STORING_MS = 250;
/** Until another worker records the failure. A container's back-off may come first. */
const RECORDED_WITHIN_MS = 400_000;

interface Story {
  id: string;
  result: string;
  entries: LedgerEntry[];
  /** When `task_failure` was sent. */
  failedAt: number[];
}

const ENDINGS = [
  'finished',
  'ranAgainAfterDeath',
  'ranAgainAfterBrokerRestart',
  'slotSentAgain',
  'recordedAsFailed',
  'setAside',
  'finishedWithoutBackend',
  'lostAsItsPodVanished',
  'lostWithRedisData',
  'ranAgainFromSnapshot',
] as const;

/** Undefined if it has none, or more than one. */
function endingOf(
  site: Site,
  deaths: Site['deaths'],
  slot: number | undefined,
  { id, result, entries, failedAt }: Story,
): (typeof ENDINGS)[number] | undefined {
  const starts = entries.filter(({ event }) => event === 'start');
  const endOf = (start: LedgerEntry) =>
    entries.find(
      (e) =>
        e.event === 'end' && e.host === start.host && e.pid === start.pid && e.time >= start.time,
    );
  const wasUnderWay = (start: LedgerEntry, from: number, to: number, unsettledMs: number) =>
    start.time < to && (endOf(start)?.time ?? Infinity) > from - unsettledMs;
  const died = (start: LedgerEntry) =>
    deaths.some(
      ({ host, from, to }) =>
        host === start.host && wasUnderWay(start, from, to, UNSETTLED_MS.atDeath),
    );
  const metRestart = (start: LedgerEntry) =>
    site.restarts.some(({ from, to }) =>
      wasUnderWay(start, from, to + UNSETTLED_MS.atBrokerRestart, UNSETTLED_MS.atBrokerRestart),
    );
  const earlier = starts.slice(0, -1);

  if (site.hogs.includes(id)) {
    if (result !== LOST || failedAt.length !== 1 || starts.length > MAX_ATTEMPTS) return undefined;
    return starts.length === MAX_ATTEMPTS ? 'setAside' : 'recordedAsFailed';
  }
  // Celery itself stores no result for a task that ends while its backend is away. If that is back
  // a moment later, it stores the error of the first try.
  const endedAt = starts.length > 0 ? endOf(starts.at(-1)!)?.time : undefined;
  const metOutage = site.backendOutages.some(
    ({ from, to }) => endedAt! > from - STORING_MS && endedAt! < to,
  );
  if (metOutage && ['PENDING', 'FAILURE ConnectionError'].includes(result)) {
    const areRerunsDue = earlier.every((start) => start.acksLate && died(start));
    return areRerunsDue ? 'finishedWithoutBackend' : undefined;
  }
  if (result === 'PENDING') {
    const vanished = deaths.filter(({ hasVanished }) => hasVanished);
    const wasUnreported = ({ host, time, acksLate }: LedgerEntry) =>
      !acksLate &&
      vanished.some((death) => death.host === host && time > death.from - UNREPORTED_MS);
    if (starts.length === 1 && wasUnreported(starts[0]!)) return 'lostAsItsPodVanished';
    // It may have been acknowledged, and not have come to its first line.
    const hasReceived = ({ name, logs }: { name: string; logs: Record<string, string[]> }) =>
      vanished.some(({ host }) => host === name) &&
      logs.worker?.slice(-LAST_LINES).join().includes(id);
    if (starts.length === 0 && site.pool.history().some(hasReceived)) return 'lostAsItsPodVanished';
    // The schedule sends on while the producer waits.
    const wasRolledBack = site.rollbacks.some(
      ({ from, to }) => slot! >= from - SLOT_MS && slot! < to,
    );
    return starts.length === 0 && wasRolledBack ? 'lostWithRedisData' : undefined;
  }
  const wasInSnapshot = site.rollbacks.some(({ messages }) => messages.includes(id));
  if (result === 'SUCCESS' && starts.length === 2 && wasInSnapshot) return 'ranAgainFromSnapshot';
  // AtLeastOnce lets a slot be sent again when a leader ends in the middle of it.
  const isSentAgain =
    slot !== undefined && site.broker === 'rabbitmq' && !starts.some((each) => each.redelivered);
  if (earlier.some(({ acksLate }) => !acksLate) && !isSentAgain) return undefined;
  if (result === LOST) {
    const couldStore = ({ time }: LedgerEntry) =>
      !site.backendOutages.some(({ from, to }) => time > from - STORING_MS && time < to) &&
      !deaths.some(({ from, to }) => time > from - STORING_MS && time < to);
    if (entries.some((entry) => entry.event === 'end' && couldStore(entry))) return undefined;
    // It may have died before its first line.
    const afterDeath = deaths.some(
      ({ from }) => failedAt[0]! > from && failedAt[0]! < from + RECORDED_WITHIN_MS,
    );
    const isSound = failedAt.length === 1 && afterDeath && starts.every(died);
    return isSound ? 'recordedAsFailed' : undefined;
  }
  if (result !== 'SUCCESS' || failedAt.length > 0 || !starts.some(endOf)) return undefined;
  if (earlier.length === 0) return 'finished';
  if (earlier.every(died)) return 'ranAgainAfterDeath';
  const isRedelivered = starts.slice(1).map(({ redelivered }) => redelivered);
  if (earlier.every((start) => died(start) || metRestart(start)) && !isRedelivered.includes(false))
    return 'ranAgainAfterBrokerRestart';
  return isSentAgain ? 'slotSentAgain' : undefined;
}

export async function audit(site: Site, endAt: number) {
  const { ledger, schedule, pool } = site;
  const slots = new Map<string, number>();
  for (let slot = schedule.startAt; slot < endAt; slot += SLOT_MS) {
    slots.set(taskIdOf(schedule.uid, formatInstant(slot)), slot);
  }
  const ids = [...site.ids, ...site.hogs, ...slots.keys()];
  // What never ends is listed below, which says more than the timeout would.
  const patiently = { timeoutMs: 180_000, intervalMs: 2000 };
  const haveEnded = async () => !(await ledger.resultsOf(ids)).includes('PENDING');
  await waitFor('every ending', haveEnded, patiently).catch(() => {});

  const results = await ledger.resultsOf(ids);
  const entries = Map.groupBy(await ledger.entries(), ({ id }) => id);
  const failures = Map.groupBy(await ledger.notes(), ({ id }) => id);
  // Under cgroup v2 a hog takes its neighbours with it.
  const hogRuns = site.hogs.flatMap((id) => entries.get(id) ?? []);
  const deaths = [
    ...site.deaths,
    ...hogRuns.map(({ host, time }) => ({ host, from: time, to: time + 10_000 })),
  ];
  const endings = Object.fromEntries(ENDINGS.map((ending) => [ending, 0]));
  const wrong: unknown[] = [];
  for (const [index, id] of ids.entries()) {
    const failedAt = (failures.get(id) ?? []).map(({ time }) => time);
    const story = { id, result: results[index]!, entries: entries.get(id) ?? [], failedAt };
    const ending = endingOf(site, deaths, slots.get(id), story);
    if (ending) endings[ending]!++;
    else wrong.push({ broker: site.broker, ...story });
  }
  await pool
    .waitForStatus(({ setAside }) => (setAside?.[0].tasks ?? 0) === endings.setAside)
    .catch(() => wrong.push(`${site.broker}: its quarantine does not hold ${endings.setAside}`));
  const tasks = ids.length - slots.size;
  return { broker: site.broker, tasks, slots: slots.size, endings, wrong: wrong.slice(0, 20) };
}
