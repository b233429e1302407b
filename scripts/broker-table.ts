// The manual's table of what each broker can promise.
import { readFileSync } from 'node:fs';
import type { Abilities } from '../src/brokers/abilities.ts';
import { BROKER_TYPES } from '../src/brokers/table.ts';

export const BROKERS_PAGE = 'docs/brokers.md';

const START = '<!-- This table is written by `npm run generate`. -->\n';

const yes = (has: boolean): string => (has ? 'Yes' : 'No');

const ROWS: [title: string, cell: (abilities: Abilities) => string][] = [
  ['Queues are read every', (can) => `${can.pollIntervalMs / 1000} s`],
  ['Depth', (can) => (can.countsExactly ? 'Exact' : 'Estimated')],
  [
    'ETA tasks that can wait with the pool at zero',
    (can) => can.visibleEtaLimit?.toLocaleString('en-US') ?? 'None',
  ],
  ['Pods that one queue can feed', (can) => (can.partitioned ? 'One a partition' : 'Any')],
  ['A [slot](schedules.md) is sent', (can) => (can.exactlyOnce ? 'Exactly once' : 'At least once')],
  ['`overlap: Skip` sees the earlier run in the queue', (can) => yes(can.seesMessages)],
  ['Unacknowledged tasks outlive a lost pod', (can) => yes(can.keepsUnacknowledged)],
  [
    'So do the arguments of a running [early-ack task](recovery.md)',
    (can) => yes(can.recordsWorkers),
  ],
  [
    '[Revocations](recovery.md#revocations) outlast the workers',
    (can) => yes(can.keepsRevocations),
  ],
  ['Queues can be [declared](queues.md)', (can) => yes(can.declaresQueues)],
  ['With types, priorities and dead-lettering', (can) => yes(can.queueArguments)],
  ['Prefork and threads can [add slots](slots.md)', (can) => yes(can.hasEventLoop)],
  ['[`spec.tls`](#tls)', (can) => yes(can.tls)],
];

/** The page, with its table as it should be. */
export function brokersPage(): string {
  const page = readFileSync(new URL(`../${BROKERS_PAGE}`, import.meta.url), 'utf8');
  const [before, after] = page.split(START);
  if (after === undefined) throw new Error(`${BROKERS_PAGE} has lost the line ${START}`);
  const lines = [
    ['', ...BROKER_TYPES.map(({ title }) => title)],
    ['---', ...BROKER_TYPES.map(() => '---')],
    ...ROWS.map(([title, cell]) => [
      title,
      ...BROKER_TYPES.map(({ abilities }) => cell(abilities)),
    ]),
  ];
  const table = lines.map((cells) => `| ${cells.join(' | ')} |\n`).join('');
  return `${before}${START}\n${table}${after.replace(/^\n(?:\|.*\n)*/, '')}`;
}
