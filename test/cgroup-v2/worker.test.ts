import { beforeAll, expect, test } from 'vitest';
import { waitFor } from '../../rig/wait.ts';
import {
  confinedPod,
  expectCpuToLimitSlots,
  expectGuardToHoldTasksBack,
  expectNoKillForMemory,
  expectSlotsToComeAndGo,
  FIXED,
  REDIS,
  SLOWLY,
} from '../integration/worker/slot-scenarios.ts';
import { createCgroup } from '../support/cgroup.ts';
import { LOST, startLedger } from '../support/ledger.ts';

beforeAll(async () => {
  await using cgroup = createCgroup({});
  if (!cgroup.isVersion2) throw new Error('This needs cgroup v2. Use: npm run test:cgroup-v2');
});

test.for(['prefork', 'gevent'] as const)('slots come with the work, and go: %s', (pool) =>
  expectSlotsToComeAndGo({ ...REDIS, pool }),
);

test.for(['prefork', 'threads'] as const)('large tasks get only the slots that fit: %s', (pool) =>
  expectNoKillForMemory({ ...REDIS, pool }),
);

test('tasks that use the CPU get no more slots than its share serves', () =>
  expectCpuToLimitSlots());

test('the memory guard starts nothing beside a task that fills the container', () =>
  expectGuardToHoldTasksBack('Adaptive'));

test('the kernel ends the whole container, and the next worker records its tasks', async () => {
  await using results = await startLedger();
  await using site = await confinedPod(
    REDIS,
    { mebibytes: 400 },
    { config: { ...FIXED, concurrency: 3 } },
    { settings: { result_backend: results.url } },
  );
  const neighbours = await site.send('hold', { count: 2 });
  await site.ledger.waitForStarts(neighbours, SLOWLY);
  const ids = [...neighbours, ...(await site.send('hog'))];
  expect(await site.pod.worker.exited).toMatchObject({ signal: 'SIGKILL' });
  await waitFor('every process to end', () => site.cgroup.processes().length === 0);
  expect(site.cgroup.outOfMemoryKills()).toBeGreaterThanOrEqual(4);

  await site.pod.restartWorker();
  await results.waitForResults(ids, LOST, SLOWLY);
  await site.ledger.waitForEnds(await site.send('sleep'), SLOWLY);
  expect(await site.ledger.startsOf(ids)).toEqual([1, 1, 1]);
});
