// Accounts for every task of a soak, one by one. Nothing excuses a loss.
import { waitFor } from '../../rig/wait.ts';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { formatInstant } from '../../src/calendar/instant.ts';
import { LOST, type LedgerEntry } from '../support/ledger.ts';
import { SLOT_MS, type Site } from './site.ts';

const MAX_ATTEMPTS = 3;
/** A run may have ended in the ledger, and not yet for the broker. */
const UNSETTLED_MS = { atDeath: 2000, atBrokerRestart: 15_000 };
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
] as const;

/** Undefined if it has none, or more than one. */
function endingOf(
  site: Site,
  deaths: Site['deaths'],
  isSlot: boolean,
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
  if (result === LOST) {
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
  // AtLeastOnce lets a slot be sent again when a leader ends in the middle of it.
  const isSentAgain = isSlot && site.broker === 'rabbitmq' && !isRedelivered.includes(true);
  return isSentAgain ? 'slotSentAgain' : undefined;
}

export async function audit(site: Site, endAt: number) {
  const { ledger, schedule, pool } = site;
  const slots = new Set<string>();
  for (let slot = schedule.startAt; slot < endAt; slot += SLOT_MS) {
    slots.add(taskIdOf(schedule.uid, formatInstant(slot)));
  }
  const ids = [...site.ids, ...site.hogs, ...slots];
  // What never ends is listed below, which says more than the timeout would.
  const patiently = { timeoutMs: 300_000, intervalMs: 2000 };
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
    const ending = endingOf(site, deaths, slots.has(id), story);
    if (ending) endings[ending]!++;
    else wrong.push({ broker: site.broker, ...story });
  }
  await pool
    .waitForStatus(({ setAside }) => (setAside?.[0].tasks ?? 0) === endings.setAside)
    .catch(() => wrong.push(`${site.broker}: its quarantine does not hold ${endings.setAside}`));
  const tasks = ids.length - slots.size;
  return { broker: site.broker, tasks, slots: slots.size, endings, wrong: wrong.slice(0, 20) };
}
