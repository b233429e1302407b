import { SLOTS_PER_POD } from './pod.ts';
import { hpa, policy } from './scalers.ts';
import { type Conditions, type Outcome, simulate } from './simulate.ts';
import { generateTasks, type Task, type Workload } from './workloads.ts';

const HPA_TARGETS = [1, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 48];

export interface Trial {
  tasks: Task[];
  conditions: Conditions;
}

export function trialOf(workload: Workload, startSeconds: number, seed: number): Trial {
  return {
    tasks: generateTasks(workload, seed),
    conditions: {
      startSeconds,
      targetWaitSeconds: 30,
      minReplicas: 0,
      maxReplicas: 20,
      seconds: workload.seconds,
    },
  };
}

export function runPolicy({ tasks, conditions }: Trial): Outcome {
  return simulate(tasks, policy(conditions), conditions);
}

/** With one warm pod, and slots that grow in place. */
export function runGrowingPolicy({ tasks, conditions }: Trial, mostSlots: number): Outcome {
  return runPolicy({ tasks, conditions: { ...conditions, minReplicas: 1, mostSlots } });
}

/** Every target, on both metrics, so that the best can be chosen in hindsight. */
export function sweepHpa({ tasks, conditions }: Trial, tuned: boolean): Outcome[] {
  return [false, true].flatMap((countsRunning) =>
    HPA_TARGETS.map((target) =>
      simulate(tasks, hpa({ target, countsRunning, tuned }, conditions), conditions),
    ),
  );
}

export function sweepFixed({ tasks, conditions }: Trial): Outcome[] {
  return Array.from({ length: conditions.maxReplicas }, (_, i) =>
    simulate(tasks, () => i + 1, conditions),
  );
}

/** The cheapest that has this share of tasks on time, if any has. */
export function cheapest(outcomes: Outcome[], share: number): Outcome | undefined {
  return outcomes
    .filter(({ onTime }) => onTime >= share)
    .sort((a, b) => a.podSeconds - b.podSeconds)[0];
}

/** What the tasks would take on pods that are never idle. No rule can use less. */
export function leastPodSeconds({ tasks }: Trial): number {
  return tasks.reduce((sum, task) => sum + task.runtime, 0) / SLOTS_PER_POD;
}
