// Real arrivals, from a CSV file of `time,count`: an interval's start, and how many came in it.
import { exponential, type Workload } from './workloads.ts';

const RUNTIME_SECONDS = 5;

export interface Replay {
  hours: number;
  /** The counts are scaled to this mean, in tasks a second. */
  rate: number;
}

export function traceWorkload(name: string, text: string, { hours, rate }: Replay): Workload {
  const rows = readRows(name, text);
  const step = rows.reduce(
    (least, row, i) => Math.min(least, (rows[i + 1]?.time ?? Infinity) - row.time),
    Infinity,
  );
  const first = rows[0]!.time;
  const seconds = Math.min(hours * 3600, rows.at(-1)!.time - first + step);
  const used = rows.filter(({ time }) => time - first < seconds);
  // An interval with no row had no arrivals.
  const counts = new Map(used.map(({ time, count }) => [Math.floor((time - first) / step), count]));
  const total = used.reduce((sum, { count }) => sum + count, 0);
  if (total === 0) throw new Error(`${name} has no arrivals in its first ${hours} hours`);
  const scale = (rate * Math.ceil(seconds / step)) / total;
  return {
    description: `${seconds / 3600} hours in steps of ${step} s, scaled to ${rate} tasks a second of ${RUNTIME_SECONDS} s on average`,
    seconds,
    rate: (time) => (counts.get(Math.floor(time / step)) ?? 0) * scale,
    runtime: exponential(RUNTIME_SECONDS),
  };
}

function readRows(name: string, text: string): { time: number; count: number }[] {
  const [header, ...lines] = text.trim().split(/\r\n|\n|\r/);
  if (header?.trim() !== 'time,count') throw new Error(`${name} must begin with "time,count"`);
  let earlier = -Infinity;
  const rows = lines.map((line, index) => {
    const [, at = '', count] = /^([^,]+),\s*(\d+(?:\.\d+)?)\s*$/.exec(line) ?? [];
    const time = Date.parse(at) / 1000;
    if (!(time > earlier)) {
      throw new Error(`${name}, line ${index + 2}: needs a time after the one before, and a count`);
    }
    earlier = time;
    return { time, count: Number(count) };
  });
  if (rows.length < 2) throw new Error(`${name} needs at least two rows, to show its step`);
  return rows;
}
