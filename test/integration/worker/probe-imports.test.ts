import { expect, test } from 'vitest';
import { CONFIG_VARIABLE } from '../../../src/protocol/pod.ts';
import { BROKER_KINDS, freshBroker } from '../../support/brokers/index.ts';
import { startSqs } from '../../support/brokers/sqs.ts';
import { startLedger } from '../../support/ledger.ts';
import { APPS } from '../../support/apps.ts';
import { attempt } from '../../../rig/processes.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { waitFor } from '../../../rig/wait.ts';
import { PROBE, startPod } from './pod.ts';

const env = { PYTHONPATH: `${APPS}:${PROBE}`, PYTHONDONTWRITEBYTECODE: '1' };

test('a command other than `worker` loads only the entry point', async () => {
  const script = `
import atexit, sys
atexit.register(lambda: print([name for name in sys.modules if name.startswith("celery_operator")]))
from celery import signals
signals.import_modules.connect(lambda **_: print("imported"), weak=False)
from ledger_app import app
app.start(["shell", "--python"])`;
  const { stdout } = await attempt([await celeryEnvironment(), '-c', script], {
    env: { ...env, [CONFIG_VARIABLE]: '{}' },
  });
  expect(stdout).toMatch(/^imported\n.*\['celery_operator_probe'\]\n$/s);
});

/** The folders under `brokers` that a worker has imported from, by the end of its drain. */
async function brokersImportedBy(app: { brokerUrl: string; python?: string }) {
  const script = `
import atexit, sys
def list_folders():
    prefix = "celery_operator_probe.brokers."
    packages = [name for name in list(sys.modules) if name.startswith(prefix)]
    names = [name[len(prefix):] for name in packages if hasattr(sys.modules[name], "__path__")]
    print(f"imported brokers: {' '.join(names)}.", file=sys.__stdout__)
atexit.register(list_folders)
from ledger_app import app
app.worker_main(["worker", "--without-mingle"])`;
  await using ledger = await startLedger();
  const config = { transportOptions: { wait_time_seconds: 1 } };
  await using pod = await startPod({ ...app, ledger, config, command: ['-c', script] });
  await pod.remove();
  const line = await waitFor('the list', () =>
    /imported brokers: (.*)\./.exec(pod.worker.output()),
  );
  return line[1];
}

test.for(BROKER_KINDS)("a worker on %s imports no other broker's code", async (kind) => {
  await using broker = await freshBroker(kind);
  expect(await brokersImportedBy({ brokerUrl: broker.url })).toBe(kind);
});

test("a worker on SQS imports no other broker's code", async () => {
  await using sqs = await startSqs();
  expect(await brokersImportedBy({ brokerUrl: sqs.url, python: sqs.python })).toBe('sqs');
});
