/** The known name that a wrong one was probably meant to be. */
export function meantName(wrong: string, known: string[]): string | undefined {
  if (wrong.length > 64) return undefined;
  const fold = (name: string): string => name.toLowerCase().replaceAll(/[_-]/g, '');
  const allowed = wrong.length > 8 ? 2 : 1;
  return known
    .map((name) => ({ name, edits: distance(fold(wrong), fold(name)) }))
    .filter(({ edits }) => edits <= allowed)
    .toSorted((a, b) => a.edits - b.edits)[0]?.name;
}

/** Insertions, deletions, changes, and swaps of neighbours. */
function distance(a: string, b: string): number {
  if (Math.abs(a.length - b.length) > 2) return Infinity;
  let [older, above]: [number[], number[]] = [[], [...Array(b.length + 1).keys()]];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        (above[j] ?? 0) + 1,
        (row[j - 1] ?? 0) + 1,
        (above[j - 1] ?? 0) + Number(a[i - 1] !== b[j - 1]),
        swapped ? (older[j - 2] ?? Infinity) + 1 : Infinity,
      );
    }
    [older, above] = [above, row];
  }
  return above[b.length] ?? 0;
}
