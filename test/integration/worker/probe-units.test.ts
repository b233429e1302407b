import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CONFIG_VARIABLE } from '../../../src/protocol/pod.ts';
import * as protocol from '../../../src/protocol/worker-state.ts';
import { attempt } from '../../../rig/processes.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { APPS } from '../../support/apps.ts';
import { PROBE } from './pod.ts';

const env = { PYTHONPATH: `${APPS}:${PROBE}`, PYTHONDONTWRITEBYTECODE: '1' };

test("the probe's unit tests pass", async () => {
  const { code, stderr } = await attempt(
    [await celeryEnvironment(), join(import.meta.dirname, 'probe_units.py')],
    { env: { ...env, PROTOCOL: JSON.stringify(protocol) } },
  );
  expect(code, stderr).toBe(0);
});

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
