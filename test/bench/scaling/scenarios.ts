import type { ContenderName } from './contenders.ts';

export const SLOTS_PER_POD = 4;
export const MAX_PODS = 10;

export interface Scenario {
  title: string;
  /** Sent all at once, in this order. */
  batches: { task: string; count: number; args: unknown[] }[];
  /** The finish of each is set against the best of `rivals` that lost no task. */
  contenders: ContenderName[];
  rivals: ContenderName[];
  warmPods: number;
  maxPods: number;
  /** How long the app takes to load. */
  loadSeconds?: number;
  limits?: { memory: string; cpu?: string };
}

const waiting = (count: number, seconds: number) => ({ task: 'sleep', count, args: [seconds] });
const computing = (count: number) => ({ task: 'compute', count, args: [0.5] });

const FROM_ZERO = {
  contenders: ['ours', 'floor', 'keda-tuned', 'keda-default'],
  rivals: ['floor'],
  warmPods: 0,
  maxPods: MAX_PODS,
} satisfies Partial<Scenario>;

const ONE_POD = { warmPods: 1, maxPods: 1, limits: { memory: '1Gi', cpu: '1' } };

const ALL = {
  burst: { ...FROM_ZERO, title: '200 tasks of 5 s', batches: [waiting(200, 5)] },
  long: { ...FROM_ZERO, title: '16 tasks of 30 s', batches: [waiting(16, 30)] },
  'slow-start': {
    title: '200 tasks of 5 s, pods start in 30 s',
    batches: [waiting(200, 5)],
    contenders: ['ours-growing', 'ours', 'floor'],
    rivals: ['floor'],
    warmPods: 1,
    maxPods: MAX_PODS,
    loadSeconds: 30,
    limits: { memory: '2Gi' },
  },
  shifting: {
    ...ONE_POD,
    title: 'Waiting, 100 MiB and CPU-bound tasks',
    batches: [
      waiting(100, 2),
      { task: 'occupy', count: 30, args: [100, 3] },
      waiting(100, 2),
      computing(20),
    ],
    contenders: ['ours-growing', 'fixed-8', 'fixed-9', 'fixed-10', 'autoscale'],
    rivals: ['fixed-8', 'fixed-9', 'fixed-10'],
  },
  cpu: {
    ...ONE_POD,
    title: '40 CPU-bound tasks of 0.5 s',
    batches: [computing(40)],
    contenders: ['ours-growing', 'fixed-1', 'fixed-2', 'fixed-8', 'autoscale'],
    rivals: ['fixed-1', 'fixed-2', 'fixed-8'],
  },
} satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof ALL;
export const SCENARIOS: Record<ScenarioName, Scenario> = ALL;
export const SCENARIO_NAMES = Object.keys(SCENARIOS) as ScenarioName[];

export function countTasks({ batches }: Scenario): number {
  return batches.reduce((sum, { count }) => sum + count, 0);
}

export function rightSize(scenario: Scenario): number {
  return Math.min(Math.ceil(countTasks(scenario) / SLOTS_PER_POD), scenario.maxPods);
}
