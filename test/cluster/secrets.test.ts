import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { OPERATOR_NAMESPACE } from '../../rig/chart.ts';
import { NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { waitFor } from '../../rig/wait.ts';
import { SIDECAR_NAME } from '../../src/manifests/sidecar-container.ts';
import { SIDECAR_PORT, SIDECAR_ROUTES, TOKEN_HEADER } from '../../src/protocol/pod.ts';
import { sidecarTokenOf } from '../operator/fake-pod.ts';
import { makeAuthority, redisTlsConfig } from '../support/authority.ts';
import { startRedis } from '../support/brokers/index.ts';
import { operatorLog, startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';
import { inNamespace } from '../support/kube/namespace.ts';
import { cli } from '../support/operator.ts';
import { freePort } from '../support/ports.ts';
import { startProducer } from '../support/producer.ts';

const PLANTED = 'planted';
const ARGUMENT = `${PLANTED}-argument`;
const [FIRST, WRONG, SECOND] = ['first', 'wrong', 'second'].map((n) => `${PLANTED}-${n}-password`);
const SLOWLY = { timeoutMs: 180_000, intervalMs: 500 };

const get = async (url: string, headers = {}) =>
  (await fetch(url, { headers, signal: AbortSignal.timeout(20_000) })).text();

test('through TLS, failures and a rotation, no password or argument shows anywhere', async (context) => {
  const { namespace, ledger, applyPool } = await startScenario(context, {
    broker: 'redis',
    pods: 2,
  });
  using authority = await makeAuthority();
  const { files } = await authority.issue('client');
  const port = await freePort(NODE_ADDRESS);
  const config = redisTlsConfig(port, await authority.issue('server', NODE_ADDRESS));
  await using redis = await startRedis({ host: NODE_ADDRESS, password: FIRST, config });
  await using producer = await startProducer({ brokerUrl: redis.url });

  const usePassword = async (password: string | undefined) => {
    const url = `rediss://:${password}@${NODE_ADDRESS}:${port}/0`;
    const stringData = { url, 'ca.crt': files.ca, 'tls.crt': files.cert, 'tls.key': files.key };
    await namespace.apply({ kind: 'Secret', metadata: { name: 'secure' }, stringData });
    await namespace.apply({
      kind: 'CeleryBroker',
      // A new annotation has the Secret read at once.
      metadata: { name: 'secure', annotations: { edited: `${Date.now()}` } },
      spec: {
        urlFrom: { secretKeyRef: { name: 'secure', key: 'url' } },
        tls: { secretName: 'secure' },
      },
    });
  };
  const schedule = (name: string, task: object) =>
    namespace.apply({
      kind: 'CelerySchedule',
      metadata: { name },
      spec: { broker: 'secure', every: '5s', task },
    });
  await usePassword(FIRST);
  await namespace.apply({
    kind: 'CeleryQueue',
    metadata: { name: 'celery' },
    spec: { broker: 'secure' },
  });
  await schedule('good', { name: 'echo', args: [ARGUMENT], headers: { note: ARGUMENT } });
  await schedule('unknown', { name: 'missing', kwargs: { token: ARGUMENT } });
  await schedule('malformed', { name: 'echo', argsJson: `[${ARGUMENT}]` });
  const pool = await applyPool({
    broker: 'secure',
    replicas: 1,
    worker: { concurrency: 2 },
    shutdown: { timeout: '2s' },
  });

  // The argument goes into a result, an exception's text, an unknown task and one that is cut.
  await producer.send('fail', { kwargs: { [ARGUMENT]: 1 } });
  await producer.send('missing', { args: [ARGUMENT] });
  await ledger.waitForEnds(await producer.send('echo', { args: [ARGUMENT] }), SLOWLY);
  await ledger.waitForStarts(await producer.send('hold', { args: [ARGUMENT] }), SLOWLY);
  await namespace.waitForCondition('CelerySchedule', 'malformed', { reason: 'InvalidSpec' });
  await namespace.waitForObject('CelerySchedule', 'good', (s) => s.status?.lastSuccessTime, SLOWLY);

  const seen: { where: string; text: string }[] = [];
  const [first] = await pool.waitForPods(1);
  const sidecar = `http://${(await namespace.get('Pod', first!)).status.podIP}:${SIDECAR_PORT}`;
  const token = { [TOKEN_HEADER]: await sidecarTokenOf(namespace, pool.name) };
  const status = ['status', pool.name, '-n', namespace.name, '-o', 'json'];
  /** Keeps a text once it tells of what happened, so that an empty one cannot pass. */
  const look = async (where: string, mustHold: string, read: () => Promise<string>) => {
    const found = async () => read().then((text) => text.includes(mustHold) && text);
    seen.push({ where, text: await waitFor(`${mustHold} in ${where}`, found, SLOWLY) });
  };
  await look('the status command', '"hold"', async () => (await cli(status)).stdout);
  await look("the sidecar's metrics", 'TypeError', () => get(sidecar + SIDECAR_ROUTES.metrics));
  await look("the sidecar's state", 'Succeeded', () => get(sidecar + SIDECAR_ROUTES.state, token));
  await look('the running tasks', 'hold', () => get(sidecar + SIDECAR_ROUTES.running, token));

  // A password that does not work replaces no pod. One that does replaces them all.
  await usePassword(WRONG);
  await look('status, during a failure', 'AuthenticationFailed', async () =>
    JSON.stringify(await statuses()),
  );
  expect(pool.history().map(({ name }) => name)).toEqual([first]);
  const admin = new Redis(redis.url);
  await admin.acl('SETUSER', 'default', `>${SECOND}`).finally(() => admin.disconnect());
  await usePassword(SECOND);
  await waitForEvent(pool, 'TasksAbandoned', first!);
  await pool.waitForPodGone(first!);
  await ledger.waitForEnds(await producer.send('echo', { args: [ARGUMENT] }), SLOWLY);

  async function statuses() {
    const kinds = ['CeleryBroker', 'CeleryQueue', 'CeleryWorkerPool', 'CelerySchedule'] as const;
    const objects = await Promise.all(kinds.map((kind) => namespace.list(kind)));
    return objects.flat().map((object) => object.status);
  }
  const logsOf = (container: string) => pool.history().flatMap(({ logs }) => logs[container] ?? []);
  const operators = inNamespace(namespace.kube, OPERATOR_NAMESPACE);
  await look('status', 'secretsRotatedAt', async () => JSON.stringify(await statuses()));
  await look('Events', 'AuthenticationFailed', async () =>
    JSON.stringify(await namespace.events()),
  );
  await look('what the pool owns', 'CELERY_BROKER_URL', () =>
    namespace.kubectl(['get', 'deployments,pods,configmaps,pdb', '-o', 'json']),
  );
  await look("the operator's log", first!, operatorLog);
  await look("the sidecars' logs", 'Listening', async () => logsOf(SIDECAR_NAME).join('\n'));
  await look("the probe's lines", 'abandoned', async () =>
    logsOf('worker')
      .filter((line) => line.includes('celery-operator:'))
      .join('\n'),
  );
  await look("the operator's metrics", `namespace="${namespace.name}",name="missing"`, async () => {
    const addresses = (await operators.list('Pod')).map((pod) => pod.status.podIP);
    return (await Promise.all(addresses.map((ip) => get(`http://${ip}:8080/metrics`)))).join('');
  });

  // Celery's own log has the argument, which shows that a leak would be found.
  expect(logsOf('worker').join('\n')).toContain(ARGUMENT);
  const keyLine = files.key.split('\n')[1]!;
  const leaks = seen.filter(({ text }) => text.includes(PLANTED) || text.includes(keyLine));
  expect(leaks.map(({ where }) => where)).toEqual([]);
});
