/** Fields of a pool's spec, and how they differ from what they replace. */
export interface Part {
  fields: Record<string, unknown>;
  notes: string[];
}

/** For a list of `condition && note`. */
export function notesOf(...notes: unknown[]): string[] {
  return notes.filter((note): note is string => typeof note === 'string' && note !== '');
}
