import { Command } from 'commander';
import { describeProblems, parseField } from '../api/parse.ts';
import { hasProbe, poolKind } from '../api/pool.ts';
import { REPLAY_ANNOTATION, replayRequest, type ReplayRequest } from '../api/pool-recovery.ts';
import { brokerKeyOf, type PoolResource } from '../fleet/cache/caches.ts';
import { readResource, resourceType, type RawResource } from '../fleet/cache/resource.ts';
import type { KubeClient } from '../kube/client.ts';
import { hasStatus } from '../kube/errors.ts';
import type { ConnectionOptions } from '../kube/transport.ts';
import { MOST_SET_ASIDE, quarantineOf } from '../protocol/recovery.ts';
import { sleep, systemClock } from '../time/clock.ts';
import { clientFor, integerBetween, outputOption, withConnectionOptions } from './options.ts';
import { listAll } from './status/list-all.ts';

interface ReplayFlags extends ConnectionOptions {
  namespace?: string;
  pool?: string;
  task?: string;
  limit?: number;
  output: string;
}

const POOLS = resourceType(poolKind);
const PATIENCE_MS = 10_000;

export function replayCommand(): Command {
  return withConnectionOptions(new Command('replay'))
    .description('return the tasks that were set aside from a queue')
    .argument('<queue>', "the queue's name in Celery, without .quarantine")
    .option('--task <name>', 'only tasks of this name')
    .option('--limit <count>', 'at most this many, oldest first', integerBetween(1, MOST_SET_ASIDE))
    .option('--pool <name>', 'the pool to ask, where queues of this name are on several brokers')
    .option('-n, --namespace <name>', "its namespace (default: the context's)")
    .addOption(outputOption('text', 'json'))
    .action(replay);
}

async function replay(queue: string, flags: ReplayFlags): Promise<void> {
  const request = parseField(
    replayRequest,
    { queue, task: flags.task, limit: flags.limit },
    'replay',
  );
  if (!request.ok) throw new Error(describeProblems(request.problems));
  const client = clientFor(flags);
  try {
    const namespace = flags.namespace ?? client.defaultNamespace;
    const found = await listAll<RawResource>(client, POOLS, { namespace });
    const pool = choosePool(
      found.map((raw) => readResource(poolKind, raw)),
      queue,
      namespace,
      flags.pool,
    );
    await submit(client, pool, request.value);
    const { name } = pool.metadata;
    const setAside = pool.status?.setAside?.find((entry) => entry.queue === queue)?.tasks ?? 0;
    console.log(
      flags.output === 'json'
        ? JSON.stringify({ pool: name, queue, setAside })
        : `Asked pool ${name} to replay from ${quarantineOf(queue)}, which held ${setAside} at its last count. Its Events say what came back.`,
    );
  } finally {
    client.close();
  }
}

function choosePool(
  pools: PoolResource[],
  queue: string,
  namespace: string,
  named?: string,
): PoolResource {
  const takers = pools.filter(
    ({ metadata, spec, status }) =>
      metadata.name === (named ?? metadata.name) &&
      spec.ok &&
      hasProbe(spec.value) &&
      status?.queues?.includes(queue) &&
      !status.learned?.stepQueues?.includes(queue),
  );
  const [first] = takers;
  if (!first) {
    throw new Error(
      `no pool${named ? ` named ${named}` : ''} with the probe takes from queue ${queue} in namespace ${namespace}`,
    );
  }
  if (takers.every((pool) => brokerKeyOf(pool) === brokerKeyOf(first))) return first;
  const names = takers.map(({ metadata }) => metadata.name).join(', ');
  throw new Error(
    `pools on different brokers take from a queue ${queue}; choose one of ${names} with --pool`,
  );
}

/** Never overwrites an earlier request that the operator has yet to see. */
async function submit(
  client: KubeClient,
  pool: PoolResource,
  request: ReplayRequest,
): Promise<void> {
  const giveUpAt = systemClock.monotonic() + PATIENCE_MS;
  for (; systemClock.monotonic() < giveUpAt; await sleep(systemClock, 100)) {
    const { metadata } = (await client.get<RawResource>(POOLS, pool.metadata)) ?? pool;
    if (metadata.annotations?.[REPLAY_ANNOTATION] !== undefined) continue;
    const annotations = { [REPLAY_ANNOTATION]: JSON.stringify(request) };
    try {
      await client.mergePatch(POOLS, metadata, {
        metadata: { resourceVersion: metadata.resourceVersion, annotations },
      });
      return;
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
    }
  }
  throw new Error(
    `an earlier request to ${pool.metadata.name} is still waiting; check that the operator runs and that the pool's broker is Ready`,
  );
}
