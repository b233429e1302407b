// A stored format: the text that the probe's kafka/progress.py commits beside an offset.
//
//   celery-operator:v1 BEAT RUNS DEATHS
//
// RUNS counts records from the committed offset on: so many unfinished, so many finished, and so
// on, with commas between. BEAT changes every few seconds while a worker has the partition, and is
// "-" once it has let go. DEATHS is for the next worker alone.
import { KAFKA_NOTE_PREFIX } from '../../protocol/broker-names.ts';

export interface Span {
  start: number;
  end: number;
}

export interface Commit {
  offset: number;
  text: string;
}

export interface Lag {
  /** No worker has had them yet. */
  untouched: number;
  /** A worker has had them, and has not finished them. */
  unfinished: number;
  /** The worker that wrote the note still had the partition. */
  isOwned: boolean;
}

const NOTE = new RegExp(String.raw`^${KAFKA_NOTE_PREFIX} (\S+) (\d{1,15}(?:,\d{1,15})*)(?: |$)`);

/** What is left to do of the records that a partition still has. */
export function lagOf({ start, end }: Span, commit: Commit | undefined): Lag {
  // A consumer that finds its offset beyond the end begins again.
  const usable = commit && commit.offset >= 0 && commit.offset <= end ? commit : undefined;
  const [, beat = '-', runs = ''] = NOTE.exec(usable?.text ?? '') ?? [];
  const within = (from: number, to: number): number =>
    Math.max(Math.min(to, end) - Math.max(from, start), 0);
  let next = usable?.offset ?? start;
  let unfinished = 0;
  for (const [index, length] of runs.split(',').map(Number).entries()) {
    if (index % 2 === 0) unfinished += within(next, next + length);
    next += length;
  }
  return { untouched: within(next, end), unfinished, isOwned: beat !== '-' };
}
