/** Times in the simulation are seconds from its start. */
export interface Task {
  arrival: number;
  runtime: number;
}

export interface Workload {
  description: string;
  seconds: number;
  /** Tasks a second, arriving at random. */
  rate: (time: number) => number;
  runtime: (random: Random) => number;
  bursts?: { everySeconds: number; tasks: number };
}

export type Random = () => number;

const HOUR = 3600;
const DAY = 24 * HOUR;

/** Mulberry32: uniform in (0, 1). */
export function seeded(seed: number): Random {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let bits = Math.imul(state ^ (state >>> 15), state | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return (((bits ^ (bits >>> 14)) >>> 0) + 0.5) / 2 ** 32;
  };
}

export const exponential = (mean: number) => (random: Random) => -mean * Math.log(random());

export const logNormal = (mean: number, sigma: number) => (random: Random) => {
  const normal = Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  return mean * Math.exp(sigma * normal - sigma ** 2 / 2);
};

export const WORKLOADS = {
  steady: {
    description: '6 tasks a second of 5 s on average',
    seconds: 6 * HOUR,
    rate: () => 6,
    runtime: exponential(5),
  },
  daily: {
    description: 'from 0.1 tasks a second at night to 10 at noon, of 5 s on average',
    seconds: DAY,
    rate: (time) => 0.1 + 9.9 * Math.sin((Math.PI * time) / DAY) ** 4,
    runtime: exponential(5),
  },
  bursts: {
    description: '100 to 300 tasks of about 5 s at once, every 10 minutes or so, over a trickle',
    seconds: 6 * HOUR,
    rate: () => 0.05,
    runtime: logNormal(5, 0.3),
    bursts: { everySeconds: 600, tasks: 200 },
  },
  'heavy-tail': {
    description: '4 tasks a second of 5 s on average; half take under 1.7 s, 1 in 100 over 53 s',
    seconds: 6 * HOUR,
    rate: () => 4,
    runtime: logNormal(5, 1.5),
  },
  long: {
    description: 'a task every 5 s, of about 2 minutes',
    seconds: 6 * HOUR,
    rate: () => 0.2,
    runtime: logNormal(120, 0.5),
  },
} satisfies Record<string, Workload>;

/** In order of arrival. */
export function generateTasks(workload: Workload, seed: number): Task[] {
  const random = seeded(seed);
  const tasks: Task[] = [];
  const add = (arrival: number) => tasks.push({ arrival, runtime: workload.runtime(random) });
  for (let second = 0; second < workload.seconds; second++) {
    const gap = exponential(1 / workload.rate(second));
    for (let at = gap(random); at < 1; at += gap(random)) add(second + at);
  }
  if (workload.bursts) {
    const { everySeconds, tasks: size } = workload.bursts;
    const gap = () => everySeconds * (0.5 + random());
    for (let at = gap(); at < workload.seconds; at += gap()) {
      for (let left = Math.round(size * (0.5 + random())); left > 0; left--) add(at);
    }
  }
  return tasks.sort((a, b) => a.arrival - b.arrival);
}
