const MARKS: [RegExp, string][] = [
  [/^```/m, 'this is a Markdown fence; remove it, and the one that closes it'],
  [
    /^ *(?:-|"?[\w./-]{1,253}"?:)?\u00A0/m,
    'it has a no-break space; type a plain one in its place',
  ],
];

/** Why a text that does not parse fails, where copying it from a page is the cause. */
export function pasteProblem(text: string): string | undefined {
  for (const [mark, problem] of MARKS) {
    const at = text.search(mark);
    if (at >= 0) return `line ${text.slice(0, at).split('\n').length}: ${problem}`;
  }
  return undefined;
}
