// The manual's table of reasons, from the catalogue in src/reasons.
import { readFileSync } from 'node:fs';
import { BROKER_REASONS, CONNECTION_FAILURES, USE_FAILURES } from '../src/reasons/brokers.ts';
import type { Listed } from '../src/reasons/catalogue.ts';
import { COMMON_REASONS, QUEUE_REASONS, SCHEDULE_REASONS } from '../src/reasons/common.ts';
import { POOL_EVENTS } from '../src/reasons/pool-events.ts';
import { POOL_READINESS, POOL_WARNINGS } from '../src/reasons/pools.ts';
import { RELEASE_REASONS } from '../src/reasons/releases.ts';
import type { Row } from '../src/reasons/row.ts';
import { WORKER_WARNINGS } from '../src/reasons/workers.ts';

export const REASONS_PAGE = 'docs/reasons.md';

const START = '<!-- The rest of this page is written by `npm run generate`. -->\n';

/** Its type makes the compiler refuse a group that the catalogue has and this lacks. */
export const ROWS: Record<keyof Listed | keyof typeof USE_FAILURES, Row> = {
  ...COMMON_REASONS,
  ...CONNECTION_FAILURES,
  ...USE_FAILURES,
  ...BROKER_REASONS,
  ...QUEUE_REASONS,
  ...SCHEDULE_REASONS,
  ...POOL_READINESS,
  ...POOL_WARNINGS,
  ...POOL_EVENTS,
  ...RELEASE_REASONS,
  ...WORKER_WARNINGS,
};

const FROM_KUBERNETES: Row = {
  on: ['pool'],
  shows: ['Not ready', 'Reconciling', 'Warning'],
  means:
    "Kubernetes' own word for a pod's fault, such as `Evicted` or `CreateContainerConfigError`",
  fix: 'See the message',
};

function namesOf(key: string): string[] {
  if (key in USE_FAILURES) return [`Broker${key}`];
  return key in CONNECTION_FAILURES || key === 'InvalidSpec' ? [key, `Broker${key}`] : [key];
}

function line(names: string, { on, shows, means, fix = '' }: Row): string {
  return `| ${[names, on.join(', '), shows.join(', '), means, fix].join(' | ')} |\n`;
}

/** The page, with its table as it should be. */
export function reasonsPage(): string {
  const page = readFileSync(new URL(`../${REASONS_PAGE}`, import.meta.url), 'utf8');
  const [before, after] = page.split(START);
  if (after === undefined) throw new Error(`${REASONS_PAGE} has lost the line ${START}`);
  const rows = Object.entries(ROWS).map(([key, row]) =>
    line(`\`${namesOf(key).join('`, `')}\``, row),
  );
  return [
    `${before}${START}\n`,
    '| Reason | On a | Shows as | Means | What to do |\n|---|---|---|---|---|\n',
    ...rows.toSorted((a, b) => a.localeCompare(b, 'en')),
    line('Any other', FROM_KUBERNETES),
  ].join('');
}
