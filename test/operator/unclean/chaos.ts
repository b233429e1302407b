// Seeded faults, against one invariant: work that has waited well past its target, below the
// maximum size, is never Ready with no warning.
import * as fc from 'fast-check';
import { expect, type TestContext } from 'vitest';
import type { Kube } from '../../../rig/kube/client.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { POOL_LABEL } from '../../../src/api/names.ts';
import { breakWebhook, refuse } from '../../support/kube/admission.ts';
import { FAULTS } from './pod-status.ts';
import { conditionOf, KIND, startSite, type Site } from './site.ts';

const POOLS = 40;
/** Twenty times the pools' target, and a little over the time that a pod is given to start. */
const WELL_PAST_MS = 100_000;

const WRITES = [
  'deployments',
  'deployments/scale',
  'configmaps',
  'poddisruptionbudgets',
  'replicasets',
  'pods',
];
const STOPS = { refuse, breakWebhook };

const planOf = fc.record({
  form: fc.constantFrom({}, {}, { queues: undefined }, { worker: { probe: 'Disabled' } }),
  scaling: fc.record({
    maxReplicas: fc.constantFrom(2, 4),
    tasksPerReplica: fc.constantFrom(undefined, 2, 100),
  }),
  tasks: fc.constantFrom(1, 3, 12),
  /** Whether its faults come before it is created, or once it has run and is at rest. */
  fromTheStart: fc.boolean(),
  podFault: fc.option(fc.constantFrom(...FAULTS), { nil: undefined, freq: 3 }),
  write: fc.option(fc.constantFrom(...WRITES), { nil: undefined, freq: 2 }),
  stop: fc.constantFrom('refuse', 'breakWebhook'),
  /** What is changed as the faults begin. */
  change: fc.constantFrom('nothing', 'nothing', 'image', 'pause'),
});

type Plan = (typeof planOf extends fc.Arbitrary<infer Value> ? Value : never) & { name: string };

/** Resolves to how to lift each rule. */
function stopWrites({ namespace }: Site, plans: Plan[]) {
  const groups = Map.groupBy(
    plans.filter(({ write }) => write),
    ({ write, stop }) => `${write} ${stop}`,
  );
  return Promise.all(
    [...groups.values()].map((group) => {
      const [{ write, stop }] = group as [Plan];
      const pool = write!.endsWith('/scale')
        ? 'request.name'
        : `object.metadata.labels['${POOL_LABEL}']`;
      return STOPS[stop](namespace, {
        resources: [write!],
        when: `${pool} in ${JSON.stringify(group.map(({ name }) => name))}`,
      });
    }),
  );
}

/** The pools whose oldest task is overdue though they could be larger, and whether each says so. */
async function findOverdue({ namespace, client }: Site) {
  const pools = await namespace.list(KIND);
  const readAt = Date.now();
  const deployments = await namespace.list('Deployment');
  const overdue = new Map<string, boolean>();
  for (const pool of pools) {
    const { name } = pool.metadata;
    const sentAt = Number((await client.lindex(name, -1)) ?? readAt);
    // Pods that are ready, so that those which are only wished for excuse nothing.
    const size =
      deployments.find(({ metadata }) => metadata.name === name)?.status.readyReplicas ?? 0;
    if (readAt - sentAt < WELL_PAST_MS || size >= pool.spec.scaling.maxReplicas) continue;
    const isTold =
      conditionOf(pool, 'Ready')?.status === 'False' ||
      conditionOf(pool, 'Warning')?.status === 'True';
    overdue.set(name, isTold);
  }
  return overdue;
}

export async function expectNoSilence(
  context: TestContext,
  kube: Kube,
  seed: number,
): Promise<void> {
  const samples = await fc.sample(planOf, { seed, numRuns: POOLS, unbiased: true });
  const plans: Plan[] = samples.map((plan, index) => ({ ...plan, name: `pool-${index}` }));
  const failing = new Map<string, Plan>();
  const site = await startSite(context, kube, {
    fateOf: (_pod, pool) => failing.get(pool)?.podFault ?? 'healthy',
  });
  const apply = ({ name, form, scaling }: Plan, change: Plan['change']) =>
    site.applyPool(name, {
      ...form,
      image: change === 'image' ? 'shop:2' : 'shop:1',
      scaling: { ...scaling, paused: change === 'pause' },
    });

  await Promise.all(
    plans
      .filter(({ fromTheStart }) => !fromTheStart)
      .map(async (plan) => {
        await site.send(plan.name, 1);
        await apply(plan, 'nothing');
        await waitFor('its task', async () => (await site.client.llen(plan.name)) === 0, {
          timeoutMs: 120_000,
        });
        await site.waitForRest(plan.name);
      }),
  );
  const lifts = await stopWrites(site, plans);
  for (const plan of plans) failing.set(plan.name, plan);
  await Promise.all(plans.map((plan) => apply(plan, plan.change)));
  await Promise.all(plans.map(({ name, tasks }) => site.send(name, tasks)));

  let overdue = new Map<string, boolean>();
  const nobodyIsSilent = async () => {
    overdue = await findOverdue(site);
    expect(
      plans.filter(({ name }) => overdue.get(name) === false),
      `seed ${seed}`,
    ).toEqual([]);
  };
  await expectToHold('no pool is silent', nobodyIsSilent, {
    forMs: WELL_PAST_MS + 8000,
    intervalMs: 2000,
  });
  expect(overdue.size).toBeGreaterThan(POOLS / 4);

  // Nor may a pool cry wolf once all is well. Kubernetes itself backs off for minutes from pods
  // and ReplicaSets that it could not make, so those pools are left out.
  await Promise.all(lifts.map((lift) => lift()));
  failing.clear();
  await Promise.all(
    plans.map((plan) => apply(plan, plan.change === 'pause' ? 'nothing' : plan.change)),
  );
  const mended = plans.filter(
    ({ write, podFault, form }) =>
      (write !== 'pods' &&
        write !== 'replicasets' &&
        // Only a pod that runs later can take back what these leave behind.
        !(podFault === 'unreachable' || podFault === 'noProbe')) ||
      ('worker' in form && !write),
  );
  const allIsWell = async () => {
    const pools = await site.namespace.list(KIND);
    for (const plan of mended) {
      const pool = pools.find(({ metadata }) => metadata.name === plan.name);
      const state = [
        await site.client.llen(plan.name),
        conditionOf(pool, 'Ready')?.status,
        conditionOf(pool, 'Warning')?.message,
      ];
      expect(state, JSON.stringify([plan, pool.status])).toEqual([0, 'True', '']);
    }
    return true;
  };
  await waitFor('the pools to recover', allIsWell, { timeoutMs: 120_000, intervalMs: 1000 });
}
