// The operator and celery beat, each set up to send the same schedules.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Kube } from '../../../rig/kube/client.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import type { Process } from '../../../rig/processes.ts';
import { waitFor } from '../../../rig/wait.ts';
import { createNamespace } from '../../support/kube/namespace.ts';
import { startOperator } from '../../support/operator.ts';
import { startApp } from '../../support/worker.ts';

/** Schedules that are all due at start + n × period, or daily ones that are hours away. */
export type Plan = { count: number } & ({ start: number; periodMs: number } | { hour: number });

export interface Scheduler extends AsyncDisposable {
  process(): Process;
  /** Ends the one that sends, and has another take over. Resolves with the time of the signal. */
  replace(signal: 'SIGTERM' | 'SIGKILL'): Promise<{ signalledAt: number; endedAt: number }>;
}

/** Resolves once it is ready to send. */
export type StartScheduler = (brokerUrl: string, plan: Plan) => Promise<Scheduler>;

async function end(process: Process, signal: NodeJS.Signals) {
  const signalledAt = Date.now();
  process.signal(signal);
  await process.exited;
  return { signalledAt, endedAt: Date.now() };
}

export function operatorScheduler(kube: Kube, bundle: string): StartScheduler {
  return async (url, plan) => {
    const namespace = await createNamespace(kube);
    await namespace.apply({ kind: 'CeleryBroker', metadata: { name: 'default' }, spec: { url } });
    const start = () => startOperator({ namespace, bundle });
    let leader = await start();

    const indexes = Array.from({ length: plan.count }).keys();
    const create = async () => {
      for (const index of indexes) {
        const timing =
          'hour' in plan
            ? { cron: `${index % 60} ${plan.hour} * * *` }
            : { every: `${plan.periodMs}ms`, startAt: new Date(plan.start).toISOString() };
        await kube.request('POST', namespace.path('CelerySchedule'), {
          apiVersion: 'celery-operator.dev/v1alpha1',
          kind: 'CelerySchedule',
          metadata: { name: `s${index}` },
          spec: { ...timing, task: { name: 'noop' } },
        });
      }
    };
    await Promise.all(Array.from({ length: 8 }, create));
    // The operator writes their status in the order in which it sees them.
    const slowly = { timeoutMs: 600_000, intervalMs: 1000 };
    await namespace.waitForCondition('CelerySchedule', `s${plan.count - 1}`, undefined, slowly);

    return {
      process: () => leader,
      async replace(signal) {
        const standby = await start();
        const times = await end(leader, signal);
        leader = standby;
        return times;
      },
      [Symbol.asyncDispose]: () => leader.dispose(),
    };
  };
}

/** With its default scheduler. It cannot have a standby, so the next starts when it has ended. */
export const beatScheduler: StartScheduler = async (brokerUrl, plan) => {
  const folder = temporaryFolder('beat');
  const command = `-m celery -A beat_app beat -l INFO -s ${join(folder, 'state')}`.split(' ');
  const env = {
    PYTHONPATH: import.meta.dirname,
    PYTHONDONTWRITEBYTECODE: '1',
    PLAN: JSON.stringify(plan),
  };
  let beat = await startApp(command, { brokerUrl, env });
  await waitFor('beat to start', () => beat.output().includes('beat: Starting'), {
    timeoutMs: 120_000,
    signal: beat.ended,
  });
  // It reads its entries after that line.
  await delay(plan.count);
  return {
    process: () => beat,
    async replace(signal) {
      const times = await end(beat, signal);
      beat = await startApp(command, { brokerUrl, env });
      return times;
    },
    async [Symbol.asyncDispose]() {
      await beat.kill();
      rmSync(folder, { recursive: true });
    },
  };
};
