import { readdirSync, readFileSync } from 'node:fs';
import type { Stage, StageOptions } from '../../integration/worker/stage.ts';
import type { BrokerKind } from '../../support/brokers/index.ts';
import type { ReadLoad } from './broker-load.ts';

export interface Target extends StageOptions {
  broker: BrokerKind;
  readLoad: ReadLoad;
}

export type Rows = string[][];

/** The time that a process's threads have spent on a core, which other load hardly changes. */
export function cpuMs(pid: number): number {
  const nanoseconds = readdirSync(`/proc/${pid}/task`).map((thread) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')),
  );
  return nanoseconds.reduce((sum, time) => sum + time) / 1e6;
}

export function memoryMiB(pid: number, field: 'VmRSS' | 'VmHWM' | 'RssAnon' = 'VmRSS'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)![1]) / 1024;
}

/** Queues no-ops as send_task writes them, but faster, between two tasks that the ledger records. */
export async function queueNoops(
  stage: Stage,
  queue: string,
  count: number,
  { seconds = 0, padding = 0, eta }: { seconds?: number; padding?: number; eta?: Date } = {},
) {
  const [first] = await stage.send('sleep', { queue });
  const script = `
from ledger_app import app
headers, properties, (args, kwargs, canvas), _ = app.amqp.as_task_v2("", "noop", [${seconds}], eta="${eta?.toISOString() ?? ''}" or None)
body = (args, kwargs, {**canvas, "padding": "x" * ${padding}})
with app.producer_or_acquire() as producer:
    for index in range(${count}):
        headers["id"] = headers["root_id"] = properties["correlation_id"] = f"noop-{index}"
        producer.publish(body, routing_key="${queue}", headers=headers, delivery_mode=1, **properties)
    producer.channel.queue_declare("${queue}", passive=True)`;
  const output = await stage.runPython('-c', script);
  if (output !== '') throw new Error(output);
  const [last] = await stage.send('sleep', { queue });
  return [first!, last!];
}
