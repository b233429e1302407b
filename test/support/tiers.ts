// `npm test` keeps one case of each promise. The long tier runs the slow repeats too, and so does
// any suite that is run by itself.

/** Set by the commands that run only a sample. */
export const SAMPLE_VARIABLE = 'RIG_SAMPLE';

/** For `test.runIf`, on a slow test whose promise another test of `npm test` holds. */
export const IN_FULL = !process.env[SAMPLE_VARIABLE];

/** In `npm test` only the first `count` cases, or with a negative one the last. Otherwise all. */
export function sample<const Case>(cases: readonly Case[], count = 1): readonly Case[] {
  if (IN_FULL) return cases;
  return count < 0 ? cases.slice(count) : cases.slice(0, count);
}
