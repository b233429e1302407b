// What makes a pod cheaper to start and to keep.
import { mkdirSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { waitFor } from '../../../rig/wait.ts';
import { readAssets } from '../../../src/cli/assets.ts';
import { packProbe } from '../../../src/manifests/probe-config-map.ts';
import { sample } from '../../support/tiers.ts';
import { expectChildrenToShare, expectMingleToTellOfRevocations } from './start-scenarios.ts';
import { setStage } from './stage.ts';

describe.concurrent('at its start', () => {
  test.for(sample(['5.2', '5.7'], -1))('Celery %s shares the app with every child', (celery) =>
    expectChildrenToShare({ broker: 'redis', celery }),
  );

  test.for(
    sample([
      { broker: 'redis', celery: '5.2' },
      { broker: 'rabbitmq', pool: 'gevent' },
    ]),
  )('a worker on $broker still hears what its neighbours know', (variant) =>
    expectMingleToTellOfRevocations(variant),
  );

  test('the probe runs as the operator packs it, and its tracebacks have their lines', async (context) => {
    const folder = temporaryFolder('packed');
    context.onTestFinished(() => rm(folder, { recursive: true }));
    const files = Object.entries(packProbe(readAssets('probe')));
    expect(files.length).toBe(5);
    for (const [path, text] of files) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    }
    await using stage = await setStage({ broker: 'redis' });
    const config = { transportOptions: null as never };
    const pod = await stage.pod({ config, env: { PYTHONPATH: folder } });
    await stage.ledger.waitForEnds(await stage.send('echo'));
    await waitFor('the traceback', () =>
      pod.worker.output().includes('self._config.transport_options.update('),
    );
    expect(pod.worker.output()).toContain(`${folder}/celery_operator_probe/settings/settings.py`);
  });
});
