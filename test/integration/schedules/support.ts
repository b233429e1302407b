import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { ROOT } from '../../../rig/paths.ts';
import { attempt, type RunOptions } from '../../../rig/processes.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { scheduleTask, toTaskCall } from '../../../src/api/schedule-task.ts';
import type { Broker } from '../../../src/brokers/broker.ts';
import { buildTaskMessage } from '../../../src/celery/task-message.ts';

/** Apps and scripts for these tests. */
export const PYTHON_FOLDER = join(import.meta.dirname, 'python');

export function beatEnvironment(): Promise<string> {
  const extras = ['django==5.2.8', 'django-celery-beat==2.8.1', 'ephem==4.2', 'sqlalchemy==2.0.44'];
  return celeryEnvironment('5.7', extras);
}

/** The oldest Celery, with the py-amqp of its day, which misreads some of AMQP's integer types. */
export function oldestEnvironment(): Promise<string> {
  return celeryEnvironment('5.2', ['amqp==5.1.1', 'ephem==4.2']);
}

/** Runs a command that needs no cluster, from the sources. */
export function offlineCli(args: string[], options: RunOptions = {}) {
  const env = { PYTHONDONTWRITEBYTECODE: '1', ...options.env };
  const command = [process.execPath, join(ROOT, 'src/cli/main.ts'), ...args];
  return attempt(command, { cwd: PYTHON_FOLDER, ...options, env });
}

/** Sends a schedule's `task` as the operator would, and returns the task's id. */
export async function send(
  { publisher }: Broker,
  fields: object,
  place = { series: randomUUID() as string, position: 1 },
): Promise<string> {
  const task = scheduleTask.parse({ name: 'describe', ...fields });
  const id = randomUUID();
  const sending = { id, schedule: 'test', slot: '2027-01-01T00:00:00Z', sentAt: Date.now() };
  const publish = await publisher.open(task);
  await publish(buildTaskMessage(toTaskCall(task), sending), place);
  return id;
}
