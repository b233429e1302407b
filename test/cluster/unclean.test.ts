// Pods that start late or never, and pods that are not as plain as the manual's.
import { describe, expect, test } from 'vitest';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import { IS_OLDEST } from '../../rig/programs.ts';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { SIDECAR_NAME } from '../../src/manifests/sidecar-container.ts';
import { PROBE_PATIENCE_MS } from '../../src/protocol/worker-state.ts';
import type { PoolOptions } from '../support/cluster/pool.ts';
import { startRegistry } from '../support/cluster/registry.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { sidecarState, waitForEvent, waitForPhase } from '../support/cluster/workers.ts';
import { WORKER_IMAGE, workerImage } from '../support/images.ts';
import { freePort } from '../support/ports.ts';
import { IN_FULL } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 240_000 };
const WORKER = 'celery -A ledger_app worker --without-mingle';
const ON_THE_NODE = { image: WORKER_IMAGE, imagePullPolicy: 'Never' };

describe.concurrent('a pool whose pods', () => {
  test('wait over a minute for their image keeps its queues, and is ready only with the app', async (context) => {
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 0,
    });
    await using registry = await startRegistry();
    await namespace.apply(registry.pullSecret);
    const image = `${registry.host}/shop:2`;
    const optionsOf = (name: string, container = {}): PoolOptions => ({
      name,
      queues: undefined,
      appSettings: { task_default_queue: name },
      scaling: { scaleDownAfter: '1s' },
      // The launcher tells the sidecar of the worker's start, and without one a mount does.
      container: { ...(name === 'mounted' && { command: undefined }), ...container },
      pod: { imagePullSecrets: [{ name: 'registry' }] },
    });
    const names = ['launched', 'mounted'];
    const pools = await Promise.all(
      names.map(async (name) => {
        const pool = await applyPool(optionsOf(name));
        await pool.waitForStatus(
          ({ learned, replicas }) => learned?.workerQueues && !replicas,
          SLOWLY,
        );
        await applyPool(optionsOf(name, { image, imagePullPolicy: 'IfNotPresent' }));
        await pool.waitForCondition({ type: 'Reconciling', reason: 'ImagePullBackOff' });
        const { name: pod } = pool.history().at(-1)!;
        await waitForPhase(pool, pod, 'Starting');
        const waits = async () => {
          expect((await sidecarState(pool, pod)).phase).toBe('Starting');
          expect((await pool.get()).status).toMatchObject({ queues: [name], desiredReplicas: 1 });
        };
        await expectToHold('it waits for its worker', waits, {
          forMs: PROBE_PATIENCE_MS,
          intervalMs: 2000,
        });
        return pool;
      }),
    );

    await registry.push(await workerImage(), 'shop:2');
    for (const pool of pools) {
      await pool.waitForCondition({ reason: 'Reconciled' }, SLOWLY);
      await pool.waitForPods(0);
      const ids = await producer.send('sleep', { queue: pool.name });
      await ledger.waitForEnds(ids, SLOWLY);
      await ledger.expectRanOnce(ids);
      expect((await pool.events()).map(({ reason }) => reason)).not.toContain('ProbeNotLoaded');
    }
  });

  test.runIf(IN_FULL)('never start says why within two minutes', async (context) => {
    const { applyPool, producer } = await startScenario(context, { broker: 'redis', pods: 0 });
    const hung = { name: 'migrate', ...ON_THE_NODE, command: ['sleep', '3600'] };
    const causes: Record<string, [object, string]> = {
      init: [{ initContainers: [hung] }, 'init container "migrate" has not finished'],
      volume: [
        { volumes: [{ name: 'keys', secret: { secretName: 'keys' } }] },
        'FailedMount: MountVolume.SetUp failed for volume "keys" : secret "keys" not found',
      ],
      network: [
        { securityContext: { sysctls: [{ name: 'net.ipv4.ip_local_port_range', value: 'none' }] } },
        'FailedCreatePodSandBox',
      ],
    };
    await Promise.all(
      Object.entries(causes).map(async ([name, [pod, cause]]) => {
        const container =
          name === 'volume' ? { volumeMounts: [{ name: 'keys', mountPath: '/keys' }] } : {};
        const pool = await applyPool({ name, queues: [name], pod, container });
        await pool.waitForCondition();
        await producer.send('sleep', { queue: name });
        const { message } = await pool.waitForCondition({
          status: 'False',
          reason: 'PodsNotStarting',
        });
        expect(message).toContain(cause);
      }),
    );
  });

  // Kubernetes before 1.29.8 and 1.30.4 has a sidecar wait for a later one that never started.
  test.runIf(IN_FULL).for(IS_OLDEST ? ['no'] : ['no', 'a'])(
    'are deleted in an init container does not wait out the grace period, with %s sidecar of theirs',
    async (theirs, context) => {
      const { applyPool } = await startScenario(context, { broker: 'redis', pods: 0 });
      const idle = { ...ON_THE_NODE, command: ['sh', '-c', 'trap exit TERM; sleep 3600 & wait'] };
      const proxies = theirs === 'no' ? [] : [{ name: 'proxy', ...idle, restartPolicy: 'Always' }];
      const initContainers = [...proxies, { name: 'migrate', ...idle }];
      const pool = await applyPool({ replicas: 1, pod: { initContainers } });
      const isMigrating = () =>
        pool.pods()[0]?.status.initContainerStatuses?.[proxies.length].state.running;
      await waitFor('the init container', isMigrating, SLOWLY);
      const [{ metadata }] = pool.pods();
      await pool.patch({ replicas: 0 });
      await pool.waitForPodGone(metadata.name, { timeoutMs: 60_000 });
    },
  );

  test('never load the probe becomes ready all the same, and does not rest on a guess', async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 0,
    });
    await Promise.all(
      ['Auto', 'Env'].map(async (probe) => {
        const name = probe.toLowerCase();
        const pool = await applyPool({
          name,
          queues: undefined,
          worker: { probe },
          appSettings: { task_default_queue: name },
          scaling: { scaleDownAfter: '1s' },
          container: { command: ['sh', '-c', `PYTHONPATH= exec ${WORKER} -c 1`] },
        });
        await pool.waitForCondition({ reason: 'Reconciled' }, SLOWLY);
        const { message } = await pool.waitForCondition({
          type: 'Warning',
          reason: 'ProbeNotLoaded',
        });
        expect(message).toContain('keeps one pod; set spec.queues');
        await ledger.waitForEnds(await producer.send('sleep', { queue: name }));
        expect(pool.sizes()).toEqual([1]);
      }),
    );
  });

  // The kubelet of 1.29 does not restart a sidecar whose image has changed.
  test.runIf(!IS_OLDEST).for<[string, object]>([
    ['a shell as PID 1', { command: ['sh', '-c', `${WORKER}; echo ended`] }],
    ['a preStop of their own', { lifecycle: { preStop: { exec: { command: ['sleep', '15'] } } } }],
  ])(
    'have %s works on while a sidecar is replaced in place, and still drains',
    async ([, container], context) => {
      const { applyPool, namespace, producer, ledger } = await startScenario(context, {
        broker: 'redis',
        pods: 1,
      });
      const base = await operatorImage();
      const image = await loadImage({
        ...base,
        tag: 'localhost/sidecar:next',
        config: { ...base.config, Env: ['NEXT=1'] },
      });
      const held = await producer.send('hold');
      const pool = await applyPool({
        container,
        worker: { concurrency: 2 },
        scaling: { maxReplicas: 1 },
      });
      await ledger.waitForStarts(held, SLOWLY);
      const [pod] = (await pool.waitForPods(1)) as [string];

      await namespace.kubectl(['set', 'image', `pod/${pod}`, `${SIDECAR_NAME}=${image}`]);
      await waitFor('the new sidecar', () => pool.history()[0]!.restarts === 1, SLOWLY);
      await waitForPhase(pool, pod, 'Consuming');
      const short = await producer.send('sleep', { count: 3 });
      await ledger.waitForEnds(short);
      expect((await pool.events()).map(({ reason }) => reason)).not.toContain('Draining');

      await pool.patch({ replicas: 0 });
      await waitForEvent(pool, 'Draining', 'with 1 task running');
      await ledger.release();
      expect((await pool.waitForPodGone(pod)).restarts).toBe(1);
      await ledger.expectRanOnce([...held, ...short]);
    },
  );

  test('reach the network through a proxy container keeps that for the drain', async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 1,
    });
    const { hostname, port } = new URL(ledger.url);
    const proxy = {
      name: 'proxy',
      ...ON_THE_NODE,
      command: ['python3', 'proxy.py', '7000', hostname, port],
    };
    const options = (extra = {}): PoolOptions => ({
      container: { command: ['sh', '-c', `LEDGER_URL=redis://127.0.0.1:7000/0 exec ${WORKER}`] },
      pod: { containers: [{ ...proxy, ...extra }] },
      replicas: 1,
    });
    const pool = await applyPool(options());
    const [pod] = await pool.waitForPods(1, SLOWLY);
    const held = await producer.send('hold');
    await ledger.waitForStarts(held);
    await pool.waitForCondition({ type: 'Warning', status: 'False' });

    // With a hook of its own it cannot be held, and the pool says so.
    await applyPool(options({ lifecycle: { preStop: { exec: { command: ['true'] } } } }));
    await waitForEvent(pool, 'Draining', 'with 1 task running');
    const { message } = await pool.waitForCondition({ type: 'Warning', reason: 'ProxyExitsFirst' });
    expect(message).toContain('move it to initContainers');
    const works = async () =>
      (await ledger.entries('error')).length === 0 &&
      (await sidecarState(pool, pod!)).queues[0]?.running === 1;
    await expectToHold('the task runs', works, { forMs: 12_000, intervalMs: 1000 });
    await ledger.release();
    await pool.waitForPodGone(pod!);
    await ledger.expectRanOnce(held);
  });

  test("are Guaranteed, on the node's network and under an assigned user keeps all three", async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 2,
    });
    const pools = await Promise.all(
      ['first', 'second'].map(async (name) => {
        const pool = await applyPool({
          name,
          queues: [name],
          container: {
            resources: { limits: { cpu: '500m', memory: '512Mi' }, requests: { cpu: 0.5 } },
          },
          pod: { hostNetwork: true },
          sidecar: {
            port: await freePort(),
            securityContext: { runAsUser: 1_000_660_000, seccompProfile: null },
          },
        });
        await ledger.waitForStarts(await producer.send('hold', { queue: name }), SLOWLY);
        await pool.waitForPods(1);
        return pool;
      }),
    );
    for (const pool of pools) {
      const [{ spec, status }] = pool.pods();
      expect(status.qosClass).toBe('Guaranteed');
      expect(spec.initContainers[0].securityContext).toMatchObject({
        runAsUser: 1_000_660_000,
        readOnlyRootFilesystem: true,
      });
      expect(spec.initContainers[0].securityContext).not.toHaveProperty('seccompProfile');
      await pool.patch({ replicas: 2 });
      expect(
        (await pool.waitForCondition({ type: 'Warning', reason: 'Unschedulable' })).message,
      ).toContain('sidecar.port');
      await pool.patch({ replicas: 0 });
      await waitForEvent(pool, 'Draining', 'with 1 task running');
    }
    await ledger.release();
    for (const pool of pools) await pool.waitForPods(0);
    expect(await ledger.entries('end')).toHaveLength(2);
  });
});
