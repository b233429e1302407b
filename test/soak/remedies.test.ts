// Runs the commands of troubleshooting.md and the runbook, as they are printed. It stops the
// operator, so this runs where a test has the cluster to itself.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CHART, RELEASE } from '../../rig/chart.ts';
import { KUBECONFIG } from '../../rig/cluster/layout.ts';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';
import { waitFor } from '../../rig/wait.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { signalContainer, waitForEvent } from '../support/cluster/workers.ts';
import { LOST } from '../support/ledger.ts';
import { fromSetup } from '../support/operator.ts';
import { helm, operatorNamespace, waitForLeader } from './operator-pods.ts';

const SLOWLY = { timeoutMs: 180_000, intervalMs: 500 };
/** The pages name these without telling the reader to run them as they stand. */
const MENTIONS = ['celery beat', 'helm upgrade', 'kubectl scale'];
const PRINTED = ['troubleshooting', 'runbook']
  .map((page) => readFileSync(join(ROOT, `docs/${page}.md`), 'utf8'))
  .flatMap((text) => [...text.matchAll(/`((?:kubectl|celery|helm) [^`]+)`/g)])
  .map(([, command]) => command!)
  .filter((command) => !MENTIONS.includes(command));

async function readerIn(namespace: string) {
  const folder = temporaryFolder('remedies');
  symlinkSync(join(fromSetup('RIG_BUNDLE'), 'celery-operator.js'), join(folder, 'kubectl-celery'));
  const env = { PATH: `${folder}:${process.env.PATH}`, KUBECONFIG: join(folder, 'kubeconfig') };
  writeFileSync(env.KUBECONFIG, readFileSync(KUBECONFIG));
  await run(['kubectl', 'config', 'set-context', '--current', `--namespace=${namespace}`], { env });
  const untried = new Set(PRINTED);
  const known = { NS: namespace, POOL: 'workers', QUEUE: 'celery', APP: 'ledger_app' };

  /** Runs the first untried command that has these words. `name` is its NAME or POD. */
  function follow(words: string, name = '', prefix = ''): Promise<string> {
    const printed = [...untried].find((command) => command.includes(words));
    if (!printed) throw new Error(`The manual has no further command with "${words}"`);
    untried.delete(printed);
    const values: Record<string, string> = { ...known, NAME: name, POD: name };
    const line = printed.replaceAll(/\[?\b([A-Z]{2,})\b\]?/g, (all, key) => values[key] ?? all);
    return run(['sh', '-c', prefix + line], { env, input: 'y\n' });
  }
  return { follow, untried };
}

test('each remedy does what its page says, with a shell as PID 1', async (context) => {
  const { namespace, ledger, producer, applyPool } = await startScenario(context, {
    broker: 'redis',
    pods: 2,
  });
  const { follow, untried } = await readerIn(namespace.name);
  const pool = await applyPool({
    acksLate: false,
    appSettings: { result_backend: ledger.url },
    container: { command: ['sh', '-c', 'celery -A ledger_app worker -l INFO; echo ended'] },
    recovery: { maxAttempts: 1, onWorkerLost: 'Requeue' },
    scaling: { scaleDownAfter: '5s' },
    replicas: 1,
  });
  await namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'nightly' },
    spec: { cron: '0 3 29 2 *', task: { name: 'echo' } },
  });
  await pool.waitForPods(1, SLOWLY);
  expect(await follow('api-resources')).toContain('celeryworkerpools');
  expect(await follow('get celery')).toContain('fixed by spec.replicas');
  expect(await follow('celery status')).toContain('workers');
  expect(await follow('status -n')).toContain('workers');
  expect(await follow('describe cschedule', 'nightly')).toContain('Ready');
  expect(await follow('pods,leases')).toContain(`lease.coordination.k8s.io/${RELEASE}`);

  const setAside = async (gate: string) => {
    const ids = await producer.send('hold', { args: [gate] });
    await ledger.waitForStarts(ids, SLOWLY);
    await pool.waitForPods(1, SLOWLY);
    await signalContainer(pool.pods()[0], 'worker', 'KILL');
    await pool.waitForStatus((status) => status.setAside?.[0].tasks === 1, SLOWLY);
    await waitForEvent(pool, 'WorkerLost', ids[0]!);
    await ledger.release(gate);
    return ids;
  };
  const replayed = await setAside('first');
  const [pod] = await pool.waitForPods(1, SLOWLY);
  expect(await follow('--previous', pod)).toContain(replayed[0]);
  expect(await follow('--tail')).toContain('is set aside');
  expect(await follow('reason=WorkerLost')).toContain(replayed[0]);
  await follow('replay');
  await ledger.waitForResults(replayed, 'SUCCESS', SLOWLY);
  await pool.waitForStatus((status) => !status.setAside);
  const purged = await setAside('second');
  expect(await follow('purge', '', `kubectl exec -i ${pod} -- `)).toContain('Purged 1 message');
  await pool.waitForStatus((status) => !status.setAside);

  const held = await producer.send('hold');
  await ledger.waitForStarts(held, SLOWLY);
  await namespace.delete('Pod', pod!);
  await waitForEvent(pool, 'Draining', 'with 1 task running');
  expect(await follow('status POOL')).toContain(held[0]);
  await follow('kill -QUIT', pod);
  await pool.waitForPodGone(pod!);
  await waitForEvent(pool, 'TasksAbandoned', pod!);
  expect(await follow('reason=TasksAbandoned')).toContain(pod);
  expect(await ledger.resultsOf(purged)).toEqual([LOST]);

  const [next] = await pool.waitForPods(1, SLOWLY);
  await follow('--force', next);
  await pool.waitForPodGone(next!);
  await follow('patch cpool', pool.name);
  await pool.waitForPods(0, SLOWLY);

  const restore = () => helm('upgrade', RELEASE, CHART, '--reuse-values', '--force-conflicts');
  context.onTestFinished(() =>
    restore()
      .then(waitForLeader)
      .then(() => {}),
  );
  const operators = operatorNamespace();
  await operators.kubectl(['scale', `deployment/${RELEASE}`, '--replicas=0']);
  await waitFor(
    'the operator to go',
    async () => (await operators.list('Pod')).length === 0,
    SLOWLY,
  );
  const waiting = await producer.send('sleep');
  await follow('scale -n');
  await ledger.waitForEnds(waiting, SLOWLY);
  expect([...untried]).toEqual([]);
});
