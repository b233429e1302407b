// How a worker with the probe compares with a plain one, and what its sidecar costs.
import { parseArgs } from 'node:util';
import { HUBLESS_KINDS } from '../../support/brokers/fresh-hubless.ts';
import { BROKER_KINDS, startBroker } from '../../support/brokers/index.ts';
import { chooseFrom, printTable, wholeNumber } from '../report.ts';
import {
  measureEtaDrain,
  measureLargeMessages,
  measureManyQueues,
  measureManySlots,
} from './awkward.ts';
import { meterOf } from './broker-load.ts';
import { measureDrains } from './drains.ts';
import { measureHubless } from './hubless.ts';
import { cellsOf, measureRates, RATE_COLUMNS, RATE_OPTIONS } from './rates.ts';
import { measureSidecar } from './sidecar.ts';
import type { Rows, Target } from './support.ts';

const { values } = parseArgs({
  options: {
    parts: { type: 'string' },
    brokers: { type: 'string' },
    rounds: { type: 'string', default: '3' },
    tasks: { type: 'string', default: '100000' },
    ...RATE_OPTIONS,
  },
});
const rounds = wholeNumber('rounds', values.rounds);
const tasks = wholeNumber('tasks', values.tasks);
const cells = cellsOf(values);

const PARTS: Record<string, (target: Target, rounds: number) => Promise<Rows>> = {
  rates: (target) => measureRates(target, cells, rounds),
  slots: measureManySlots,
  queues: measureManyQueues,
  large: measureLargeMessages,
  etas: measureEtaDrain,
  drain: measureDrains,
  sidecar: (target) => measureSidecar(target, tasks),
};
const parts = chooseFrom('parts', values.parts, Object.keys(PARTS));
const brokers = chooseFrom('brokers', values.brokers, [...BROKER_KINDS, ...HUBLESS_KINDS]);

console.log('A pair of figures is with the probe, and then without.\n');
for (const broker of BROKER_KINDS.filter((kind) => brokers.includes(kind))) {
  // Redis's append-only file is off by default, and would hide its other costs.
  await using server = await startBroker(broker, {
    config: broker === 'redis' ? ['appendonly no'] : [],
  });
  const target = { broker, brokerUrl: server.url, readLoad: await meterOf(broker, server) };
  for (const part of parts) {
    const columns = part === 'rates' ? RATE_COLUMNS : [''];
    printTable([`${part} on ${broker}`, ...columns], await PARTS[part]!(target, rounds));
    console.log();
  }
}

const hubless: Rows = [];
for (const kind of parts.includes('rates') ? HUBLESS_KINDS : []) {
  if (brokers.includes(kind)) hubless.push(await measureHubless(kind, rounds));
}
if (hubless.length > 0) printTable(['short tasks', ...RATE_COLUMNS.slice(0, 3)], hubless);
// The servers that brokers share end with this process, and would otherwise keep it alive.
process.exit();
