// Takes away what one demo made. It goes by labels, so it can follow a run that ended anywhere.
import { GROUP, POOL_LABEL } from '../../src/api/names.ts';
import { QUEUE_FINALIZER } from '../../src/api/queue.ts';
import { MissingRequirement } from '../progress.ts';
import { MADE_BY_LABEL, nameOf } from './install.ts';
import { findOperators } from './other-operators.ts';
import { shellWord } from './shell.ts';
import type { Site } from './site.ts';

export function cleanUpCommand({ context, namespace }: Site): string {
  return `npm run demo -- --context ${shellWord(context)} --clean-up ${namespace}`;
}

export async function cleanUp(site: Site): Promise<void> {
  const crds = (await site.get('crds')).filter(({ spec }) => spec.group === GROUP);
  const [namespace] = await site.get('namespaces', site.namespace);
  if (namespace) {
    if (namespace.metadata.labels?.[MADE_BY_LABEL] !== site.namespace) {
      throw new MissingRequirement(`The demo did not make ${site.namespace}, so it stays.`);
    }
    await deleteResources(site, crds.map(nameOf));
    await waitForWorkers(site);
    await site.kubectl([
      'delete',
      'namespace',
      site.namespace,
      '--wait=false',
      '--ignore-not-found',
    ]);
    await waitUntilGone(site, ['namespaces', site.namespace]);
  }
  const ours = crds.filter(({ metadata }) => metadata.labels?.[MADE_BY_LABEL] === site.namespace);
  if (ours.length === 0) return;
  const user = await otherUser(site, crds.map(nameOf));
  if (user) {
    console.error(
      `The CRDs stay, because ${user} needs them. Once nothing does:\n\n  ${cleanUpCommand(site)}\n`,
    );
    return;
  }
  await site.kubectl(['delete', 'crds', ...ours.map(nameOf), '--wait=false']);
  await waitUntilGone(site, ['crds', ...ours.map(nameOf)]);
}

/** A queue's finalizer needs the operator, its broker and Redis, so all of those go later. */
async function deleteResources(site: Site, kinds: string[]): Promise<void> {
  const queues = `celeryqueues.${GROUP}`;
  if (!kinds.includes(queues)) return;
  const first = kinds.filter((kind) => kind !== `celerybrokers.${GROUP}`);
  await site.kubectl(['delete', first.join(), '--all', '--wait=false']);
  await waitUntilGone(site, [queues], 30_000).catch(async () => {
    console.error('The operator has not let go of its queues, so their finalizer is removed.');
    for (const { metadata } of await site.get(queues)) {
      const finalizers = metadata.finalizers?.filter((name: string) => name !== QUEUE_FINALIZER);
      const patch = JSON.stringify({ metadata: { finalizers } });
      await site.kubectl(['patch', queues, metadata.name, '--type=merge', `--patch=${patch}`]);
    }
  });
}

/**
 * A worker whose Redis goes first cannot hand its tasks back. And Kubernetes, on finding a pod with
 * an hour's grace in a deleted namespace, does not look at that namespace again for minutes.
 */
async function waitForWorkers(site: Site): Promise<void> {
  const ofPools = `--selector=${POOL_LABEL}`;
  await waitUntilGone(site, ['deployments.apps,replicasets.apps,pods', ofPools], 90_000).catch(
    async () => {
      console.error('The workers have not drained, so they are deleted by force.');
      await site.kubectl([
        'delete',
        'pods',
        ofPools,
        '--force',
        '--grace-period=0',
        '--wait=false',
      ]);
    },
  );
}

/** Who else would miss the CRDs. Deleting one deletes every resource of its kind. */
async function otherUser(site: Site, kinds: string[]): Promise<string | undefined> {
  const [operator] = await findOperators(site);
  if (operator) return operator.description;
  const [demo] = await site.get('namespaces', `--selector=${MADE_BY_LABEL}`);
  if (demo) return `the demo in ${nameOf(demo)}`;
  const [resource] = await site.get(kinds.join(), '--all-namespaces');
  return resource && `${resource.kind} ${resource.metadata.namespace}/${nameOf(resource)}`;
}

function waitUntilGone(site: Site, what: string[], timeoutMs = 180_000): Promise<unknown> {
  const isGone = async () => (await site.get(...what)).length === 0;
  return site.waitFor(`${what.join(' ')} to go`, isGone, { timeoutMs });
}
