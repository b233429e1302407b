import { parseArgs } from 'node:util';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { chooseFrom, wholeNumber } from '../report.ts';
import { CONTENDER_NAMES } from './contenders.ts';
import { SCENARIO_NAMES } from './scenarios.ts';

export function readFlags() {
  const { values } = parseArgs({
    options: {
      scenarios: { type: 'string' },
      brokers: { type: 'string', default: 'redis' },
      contenders: { type: 'string' },
      runs: { type: 'string', default: '3' },
      results: { type: 'string' },
      plot: { type: 'string', default: 'scaling.svg' },
    },
  });
  const scenarios = chooseFrom('scenarios', values.scenarios, [...SCENARIO_NAMES, 'memory']);
  return {
    scenarios: scenarios.filter((name) => name !== 'memory'),
    comparesMemory: scenarios.includes('memory'),
    brokers: chooseFrom('brokers', values.brokers, BROKER_KINDS),
    /** Absent: all that can run. */
    contenders:
      values.contenders === undefined
        ? undefined
        : chooseFrom('contenders', values.contenders, CONTENDER_NAMES),
    runs: wholeNumber('runs', values.runs),
    /** A file that each run is added to. The report covers all that it holds. */
    results: values.results,
    plot: values.plot,
  };
}
