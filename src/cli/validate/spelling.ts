// Unlike plain Levenshtein, it counts a swap of neighbours, as in "lables", as one edit.
import distance from 'damerau-levenshtein';

/** The known name that a wrong one was probably meant to be. */
export function meantName(wrong: string, known: string[]): string | undefined {
  if (wrong.length > 64) return undefined;
  const fold = (name: string): string => name.toLowerCase().replaceAll(/[_-]/g, '');
  const allowed = wrong.length > 8 ? 2 : 1;
  return known
    .filter((name) => Math.abs(fold(name).length - fold(wrong).length) <= allowed)
    .map((name) => ({ name, edits: distance(fold(wrong), fold(name)).steps }))
    .filter(({ edits }) => edits <= allowed)
    .toSorted((a, b) => a.edits - b.edits)[0]?.name;
}
