// What the probe and the sidecar cost a worker, and how fast a drain is.
import { parseArgs } from 'node:util';
import { optionsFor } from '../../matrix/hubless/stage.ts';
import { freshHubless, HUBLESS_KINDS } from '../../support/brokers/fresh-hubless.ts';
import { BROKER_KINDS, startBroker } from '../../support/brokers/index.ts';
import { chooseFrom, printTable, wholeNumber } from '../report.ts';
import { measureDrains } from './drains.ts';
import { cellsOf, measureRates, RATE_OPTIONS } from './rates.ts';
import { measureSidecar } from './sidecar.ts';
import { measureBacklog, measureThroughput } from './throughput.ts';

const { values } = parseArgs({
  options: {
    parts: { type: 'string' },
    brokers: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    tasks: { type: 'string', default: '100000' },
    ...RATE_OPTIONS,
  },
});
const parts = chooseFrom('parts', values.parts, ['throughput', 'rates', 'drain', 'sidecar']);
const rounds = wholeNumber('rounds', values.rounds);
const tasks = wholeNumber('tasks', values.tasks);
const cells = cellsOf(values);

const brokers = chooseFrom('brokers', values.brokers, [...BROKER_KINDS, ...HUBLESS_KINDS]);

for (const broker of BROKER_KINDS.filter((kind) => brokers.includes(kind))) {
  await using server = await startBroker(broker);
  const target = { broker, brokerUrl: server.url };
  const measure = {
    throughput: () => measureThroughput(target, rounds),
    rates: () => measureRates(target, cells, rounds),
    drain: () => measureDrains(target, rounds),
    sidecar: () => measureSidecar(target, tasks),
  };
  for (const part of parts) {
    printTable([`${part} on ${broker}`, ''], await measure[part]());
    console.log();
  }
}

for (const broker of HUBLESS_KINDS.filter((kind) => brokers.includes(kind))) {
  if (!parts.includes('throughput')) break;
  await using server = await freshHubless(broker);
  const rows = await measureBacklog({ broker: 'redis', ...optionsFor(server) }, rounds);
  printTable([`throughput on ${broker}`, ''], rows);
  console.log();
}
