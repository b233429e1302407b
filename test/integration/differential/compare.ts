// Finds where the recordings of two sides differ, task by task.
import { isDeepStrictEqual } from 'node:util';
import type { Case } from './case.ts';
import type { Entry } from './journal.ts';
import { idOf, stateOf, type Recording } from './play.ts';

/** By where it is, such as `first: echo in child: run: delivery_info.exchange`. */
export type Differences = Record<string, { plain: unknown; probed: unknown }>;

type Compared = Pick<Case, 'name' | 'order' | 'hasCopies' | 'onlyRunFields'>;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function compareValues(where: string, plain: unknown, probed: unknown, joint = '.'): Differences {
  if (isDeepStrictEqual(plain, probed)) return {};
  if (!isObject(plain) || !isObject(probed)) return { [where]: { plain, probed } };
  const keys = Object.keys({ ...plain, ...probed });
  return Object.assign(
    {},
    ...keys.map((key) => compareValues(where + joint + key, plain[key], probed[key])),
  );
}

/** The details of each call, by its name, and from the second of a name on its number. */
function detailsByCall(entries: Entry[]): Map<string, unknown> {
  return new Map(
    [...Map.groupBy(entries, ({ call }) => call)].flatMap(([call, same]) =>
      same.map(({ details }, i) => [i === 0 ? call : `${call} ${i + 1}`, details] as const),
    ),
  );
}

function compareStrand(where: string, plain: Entry[], probed: Entry[]): Differences {
  const calls = (entries: Entry[]) => entries.map(({ call }) => call).join(', ');
  const found = compareValues(where, calls(plain), calls(probed));
  const others = detailsByCall(probed);
  for (const [call, details] of detailsByCall(plain)) {
    // A call that only one side has is already in the list of calls.
    if (!others.has(call)) continue;
    Object.assign(found, compareValues(`${where}: ${call}`, details, others.get(call), ': '));
  }
  return found;
}

function strandsOf(recording: Recording, id: string, { hasCopies, onlyRunFields }: Compared) {
  let entries = recording.entries.filter((entry) => entry.id === id);
  if (hasCopies) entries.sort((a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b)));
  if (onlyRunFields) {
    const pick = ({ details }: Entry) =>
      Object.fromEntries(onlyRunFields.map((f) => [f, details[f]]));
    entries = entries.filter(({ call }) => call === 'run').map((e) => ({ ...e, details: pick(e) }));
  }
  return Map.groupBy(entries, ({ strand }) => strand);
}

function compareTask(each: Compared, label: string, plain: Recording, probed: Recording) {
  const id = idOf(each, label);
  const both = <T>(view: (side: Recording) => T) => [view(plain), view(probed)] as const;
  const found: Differences = {};

  const [ours, theirs] = both((side) => strandsOf(side, id, each));
  for (const strand of new Set([...ours.keys(), ...theirs.keys()])) {
    const where = `${label}: ${strand}`;
    Object.assign(found, compareStrand(where, ours.get(strand) ?? [], theirs.get(strand) ?? []));
  }

  const queues = both(({ left }) => left.filter((m) => m.id === id).map(({ queue }) => queue));
  const states = both(({ results }) => stateOf(results.get(id)));
  Object.assign(found, compareValues(`${label}: left in`, ...queues));
  Object.assign(found, compareValues(`${label}: state`, ...states));
  if (states[0] === states[1] && !each.onlyRunFields) {
    const results = both((side) => side.results.get(id));
    Object.assign(found, compareValues(`${label}: stored`, ...results, ': '));
  }
  return found;
}

/** Every id that a side has any trace of. */
export function idsIn({ entries, results, left }: Recording): string[] {
  return [...new Set([...[...entries, ...left].map(({ id }) => id), ...results.keys()])];
}

function labelsAmong(ids: string[], each: Compared): string[] {
  const prefix = idOf(each, '');
  return ids.filter((id) => id.startsWith(prefix)).map((id) => id.slice(prefix.length));
}

export function orderOfRuns({ entries }: Recording, each: Compared): string[] {
  const ids = entries.filter(({ call }) => call === 'run').map(({ id }) => id);
  return labelsAmong(ids, each);
}

export function compare(each: Compared, plain: Recording, probed: Recording): Differences {
  const order = (side: Recording) => orderOfRuns(side, each).join(' ');
  const labels = new Set(labelsAmong([...idsIn(plain), ...idsIn(probed)], each));
  return Object.assign(
    each.order ? compareValues('order', order(plain), order(probed)) : {},
    ...[...labels].map((label) => compareTask(each, label, plain, probed)),
  );
}

/** For a person. Tasks that differ in the same way share their lines. */
export function describeDifferences(differences: Differences): string {
  const show = (value: unknown) => JSON.stringify(value) ?? 'nothing';
  const rows = Object.entries(differences).map(([where, { plain, probed }]) => {
    const [label] = where.split(':');
    const sides = `\n    plain:  ${show(plain)}\n    probed: ${show(probed)}`;
    return { label, text: where.slice(label!.length) + sides };
  });
  return [...Map.groupBy(rows, ({ text }) => text)]
    .map(([text, same]) => `  ${same.map(({ label }) => label).join(', ')}${text}`)
    .join('\n');
}
