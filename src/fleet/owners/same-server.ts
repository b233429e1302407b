import type { ServerIdentity } from '../../brokers/server.ts';

const marks = new WeakMap<ServerIdentity, Promise<string | undefined>>();
const answers = new WeakMap<ServerIdentity, WeakMap<ServerIdentity, boolean>>();

/** `marked` gets the mark, if one is needed. Rejects if `asked` does not answer. */
export async function isSameServer(
  marked: ServerIdentity,
  asked: ServerIdentity,
): Promise<boolean> {
  if (marked === asked || marked.id !== asked.id) return marked === asked;
  if (!marked.leaveMark || !asked.hasMark) return true;
  const known = answers.get(asked) ?? new WeakMap<ServerIdentity, boolean>();
  answers.set(asked, known);
  const earlier = known.get(marked);
  if (earlier !== undefined) return earlier;

  const leaving = marks.get(marked) ?? marked.leaveMark().catch(() => undefined);
  marks.set(marked, leaving);
  const mark = await leaving;
  if (mark === undefined) {
    marks.delete(marked);
    return false;
  }
  const isSame = await asked.hasMark(mark);
  known.set(marked, isSame);
  return isSame;
}
