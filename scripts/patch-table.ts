// The manual's list of what the probe changes in Celery, from the probe's own declarations.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

export const PATCHES_PAGE = 'docs/patches.md';

export interface DeclaredName {
  /** The probe's class that declares it. */
  view: string;
  /** The upstream class or module, dotted. */
  owner: string;
  feature: string;
  name: string;
  isOptional: boolean;
  /** Null for a name that is only used, and not patched. */
  purpose: string | null;
}

export function declaredNames(): DeclaredName[] {
  const script = join(import.meta.dirname, 'list_upstream.py');
  return JSON.parse(execFileSync('python3', ['-B', script], { encoding: 'utf8' }));
}

const INTRODUCTION = `# What the probe changes in Celery

<!-- Written by \`npm run generate\` from src/probe/celery_operator_probe/upstream. -->

This page lists every function that the probe wraps, and every private name that it uses. A worker gets only those of its own pool type and broker. Besides these, the probe adds one consumer bootstep, two threads, and handlers for \`celeryd_init\` and \`worker_init\` (on Pub/Sub also \`task_prerun\` and \`task_postrun\`).

A feature whose names are missing, or whose code raises, is [taken out](workers.md#when-a-feature-fails).
`;

export function patchesPage(): string {
  const byFeature = Map.groupBy(declaredNames(), ({ feature }) => feature);
  const sections = [...byFeature].map(([feature, names]) => {
    const patches = names
      .filter(({ purpose }) => purpose)
      .map(({ owner, name, purpose }) => `| \`${owner}\` | \`${name}\` | ${purpose} |\n`);
    const used = Map.groupBy(
      names.filter(({ purpose }) => !purpose),
      ({ owner }) => owner,
    );
    const uses = [...used].map(
      ([owner, its]) => `- \`${owner}\`: ${its.map(({ name }) => `\`${name}\``).join(', ')}\n`,
    );
    return [
      `## ${feature}\n`,
      `| In | It wraps | What that does |\n|---|---|---|\n${patches.join('')}`,
      ...(uses.length > 0 ? [`It also uses:\n\n${uses.join('')}`] : []),
    ].join('\n');
  });
  return [INTRODUCTION, ...sections].join('\n');
}
