// Plays cases on one side, and returns all that the app saw there.
import { isDeepStrictEqual } from 'node:util';
import { waitFor } from '../../../rig/wait.ts';
import type { Case, Ending, Endings, Hands } from './case.ts';
import { intendedFor } from './intended.ts';
import type { Entry, Result } from './journal.ts';
import { startSide, type Setting, type Side, type WorkerShape } from './side.ts';

export interface Seen {
  entries: Entry[];
  results: Map<string, Result>;
}

export interface Recording extends Seen {
  isProbed: boolean;
  /** The messages that the queues had after the workers stopped. */
  left: { id: string; queue: string }[];
  exits: unknown[];
  faults: unknown[];
  /** By case, why it did not get to its end. */
  errors: Map<string, string>;
}

/** One stuck case must not hide what the others show, but each costs its whole timeout. */
const MOST_STUCK_CASES = 3;

export const idOf = ({ name }: Pick<Case, 'name'>, label: string) => `${name}/${label}`;

export function stateOf(result: Result | undefined): string {
  const status = result?.status ?? 'PENDING';
  return status === 'FAILURE' ? `${status} ${result!.result.exc_type}` : status;
}

/** How these tasks stand, in the terms of what is wanted of each. */
export function endingsIn({ entries, results }: Seen, each: Case, wanted: Endings): Endings {
  const endingOf = (id: string, { state, value, call }: Ending): Ending => {
    const calls = entries.filter((entry) => entry.id === id).map((entry) => entry.call);
    return {
      runs: calls.filter((name) => name === 'run').length,
      ...(state === undefined ? {} : { state: stateOf(results.get(id)) }),
      ...(value === undefined ? {} : { value: results.get(id)?.result }),
      ...(call !== undefined && calls.includes(call) ? { call } : {}),
    };
  };
  return Object.fromEntries(
    Object.entries(wanted).map(([label, ending]) => [label, endingOf(idOf(each, label), ending)]),
  );
}

export function endingsWanted(each: Case, isProbed: boolean): Endings {
  return { ...each.endings, ...(isProbed ? intendedFor(each)?.probedEndings : {}) };
}

function handsFor(side: Side, each: Case): Hands {
  const id = (label: string) => idOf(each, label);
  const { send, publish, control } = side.client;
  return {
    send,
    publish,
    control,
    id,
    isProbed: side.isProbed,
    addWorker: side.addWorker,
    waitForCall: (label, call) => side.waitForCall(id(label), call),
    open: (gate) => side.journal.open(id(gate)),
  };
}

async function read({ journal }: Side): Promise<Seen> {
  return { entries: await journal.entries(), results: await journal.results() };
}

/** A wrong value or a run too many ends the wait too. The comparison then shows it. */
async function waitForEndings(side: Side, each: Case): Promise<void> {
  const wanted = endingsWanted(each, side.isProbed);
  const check = async () => {
    const now = endingsIn(await read(side), each, wanted);
    const pending = Object.entries(now).filter(([label, { runs, state, call }]) => {
      const goal = wanted[label]!;
      return runs < goal.runs || !isDeepStrictEqual([state, call], [goal.state, goal.call]);
    });
    if (pending.length > 0) throw new Error(JSON.stringify(Object.fromEntries(pending)));
    return true;
  };
  await waitFor('its tasks to end', check, { intervalMs: 25, timeoutMs: 40_000 });
}

export async function play(
  cases: Case[],
  setting: Setting,
  shape: WorkerShape,
  isProbed: boolean,
): Promise<Recording> {
  await using side = await startSide(setting, shape, isProbed);
  const errors = new Map<string, string>();
  const attempt = async (each: Case, step: () => Promise<void> | undefined) => {
    if (errors.has(each.name)) return;
    if (errors.size >= MOST_STUCK_CASES) {
      errors.set(each.name, `it was given up, as "${[...errors.keys()][0]}" and others are stuck`);
      return;
    }
    await step()?.catch((error) => errors.set(each.name, `${error.message}\n${side.output()}`));
  };

  for (const each of cases) await each.prepare?.(handsFor(side, each));
  await side.addWorker();
  const finish = (each: Case) => attempt(each, () => waitForEndings(side, each));
  for (const each of cases) {
    await attempt(each, () => each.play?.(handsFor(side, each)));
    if (!each.overlaps) await finish(each);
  }
  await Promise.all(cases.filter((each) => each.overlaps).map(finish));
  if (errors.size === 0) await side.waitUntilIdle();
  const exits = await side.stopWorkers();
  const left = await side.client.takeAll();
  return { ...(await read(side)), isProbed, left, exits, faults: side.faults(), errors };
}
