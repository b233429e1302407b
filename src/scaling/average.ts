/** A weighted mean whose older samples can be made to count for less. */
export interface Average {
  sum: number;
  weight: number;
}

export const NO_SAMPLES: Readonly<Average> = { sum: 0, weight: 0 };

export function mean({ sum, weight }: Average): number | undefined {
  return weight > 0 ? sum / weight : undefined;
}

/** Keeps the given fraction of what came before, and adds to it. */
export function blend(average: Average, retention: number, sum: number, weight: number): Average {
  return { sum: average.sum * retention + sum, weight: average.weight * retention + weight };
}

/** The fraction of a memory that is left after some time, whatever the steps it passed in. */
export function fade(elapsed: number, memory: number): number {
  return Math.exp(-elapsed / memory);
}
