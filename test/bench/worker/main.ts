// What the probe and the sidecar cost a worker, and how fast a drain is.
import { parseArgs } from 'node:util';
import { BROKER_KINDS, startBroker } from '../../support/brokers/index.ts';
import { chooseFrom, printTable, wholeNumber } from '../report.ts';
import { measureDrains } from './drains.ts';
import { measureSidecar } from './sidecar.ts';
import { measureThroughput } from './throughput.ts';

const { values } = parseArgs({
  options: {
    parts: { type: 'string' },
    brokers: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    tasks: { type: 'string', default: '100000' },
  },
});
const parts = chooseFrom('parts', values.parts, ['throughput', 'drain', 'sidecar']);
const rounds = wholeNumber('rounds', values.rounds);
const tasks = wholeNumber('tasks', values.tasks);

for (const broker of chooseFrom('brokers', values.brokers, BROKER_KINDS)) {
  await using server = await startBroker(broker);
  const target = { broker, brokerUrl: server.url };
  const measure = {
    throughput: () => measureThroughput(target, rounds),
    drain: () => measureDrains(target, rounds),
    sidecar: () => measureSidecar(target, tasks),
  };
  for (const part of parts) {
    printTable([`${part} on ${broker}`, ''], await measure[part]());
    console.log();
  }
}
