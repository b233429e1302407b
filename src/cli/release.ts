// `promote` and `rollback`: each sets one annotation on a pool, and no field of its spec.
import { Command } from 'commander';
import { poolKind, type PoolStatus } from '../api/pool.ts';
import { RELEASE_ANNOTATION, releaseRequest, type ReleaseAction } from '../api/pool-rollout.ts';
import type { PoolResource } from '../fleet/cache/caches.ts';
import { readResource, resourceType, type RawResource } from '../fleet/cache/resource.ts';
import { sleep, systemClock } from '../time/clock.ts';
import { clientFor, outputOption, withConnectionOptions } from './options.ts';
import { nonce, type RequestFlags } from './schedule-request.ts';

const POOLS = resourceType(poolKind);
const PATIENCE_MS = 30_000;

export function promoteCommand(): Command {
  return command('promote', "roll out a pool's newest template, whatever its trial says");
}

export function rollbackCommand(): Command {
  return command(
    'rollback',
    "put a pool's last good template back to work, until its template changes",
  );
}

function command(action: ReleaseAction, description: string): Command {
  return withConnectionOptions(new Command(action))
    .description(description)
    .argument('<pool>', 'the CeleryWorkerPool')
    .option('-n, --namespace <name>', "its namespace (default: the context's)")
    .addOption(outputOption('text', 'json'))
    .action((name: string, flags: RequestFlags) => ask(action, name, flags));
}

async function ask(action: ReleaseAction, name: string, flags: RequestFlags): Promise<void> {
  const client = clientFor(flags);
  const at = { namespace: flags.namespace ?? client.defaultNamespace, name };
  const giveUpAt = systemClock.monotonic() + PATIENCE_MS;
  async function waitFor(
    isSo: (pool: PoolResource) => boolean,
    otherwise: string,
  ): Promise<PoolStatus> {
    for (; systemClock.monotonic() < giveUpAt; await sleep(systemClock, 100)) {
      const raw = await client.get<RawResource>(POOLS, at);
      if (!raw) throw new Error(`namespace ${at.namespace} has no ${POOLS.kind} named ${name}`);
      const pool = readResource(poolKind, raw);
      if (isSo(pool)) return pool.status ?? {};
    }
    throw new Error(
      `${otherwise}; check that the operator runs, and see \`celery-operator status ${name}\``,
    );
  }

  try {
    const before = await waitFor(
      ({ metadata, status }) => status?.observedGeneration === metadata.generation,
      `the status of ${name} is out of date`,
    );
    const release = before.rollout?.templateHash;
    const refusal = action === 'promote' ? whyNotPromote(before) : whyNotRollBack(before);
    if (refusal !== undefined || release === undefined) throw new Error(`pool ${name} ${refusal}`);

    const request = releaseRequest(action, release, nonce());
    await client.mergePatch(POOLS, at, {
      metadata: { annotations: { [RELEASE_ANNOTATION]: request } },
    });
    const { rollout } = await waitFor(
      ({ status }) => status?.rollout?.request === request,
      'the request is stored, but has not been taken up',
    );
    if (rollout?.templateHash !== release)
      throw new Error(`the template of ${name} has just changed, so nothing was done`);
    if (action === 'rollback' && rollout.held !== 'RolledBack') {
      throw new Error(
        `the Deployment of ${name} has no record of template ${rollout.lastGoodHash}; put it back in the pool's spec`,
      );
    }
    const working = rollout.held ? rollout.fallbackHash : release;
    const text =
      action === 'promote'
        ? `Pool ${name} rolls out release ${release}.`
        : `Pool ${name} goes back from release ${release} to ${working}. It stays there until its template changes, or you run \`celery-operator promote ${name}\`.`;
    console.log(flags.output === 'json' ? JSON.stringify({ pool: name, release, working }) : text);
  } finally {
    client.close();
  }
}

function whyNotPromote({ rollout, movingFrom }: PoolStatus): string | undefined {
  const isInDoubt = rollout && (rollout.held ?? rollout.regression ?? movingFrom) !== undefined;
  return isInDoubt ? undefined : 'has nothing to promote: its newest template is at work';
}

function whyNotRollBack({ rollout }: PoolStatus): string | undefined {
  const hasEarlier =
    rollout?.lastGoodHash !== undefined && rollout.lastGoodHash !== rollout.templateHash;
  return hasEarlier
    ? undefined
    : 'knows no good template before its present one; change its spec instead';
}
