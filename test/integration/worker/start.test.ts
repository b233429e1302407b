// What makes a pod cheaper to start and to keep.
import { mkdirSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, test, type TestContext } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { celeryEnvironment, pythonEnvironment } from '../../../rig/python.ts';
import { waitFor } from '../../../rig/wait.ts';
import { readAssets } from '../../../src/cli/assets.ts';
import { PROBE_ITEMS, probeContents, probePath } from '../../../src/manifests/probe-config-map.ts';
import { zipProbe } from '../../../src/manifests/probe-zip.ts';
import { PROBE_ZIP } from '../../../src/protocol/pod.ts';
import { sample } from '../../support/tiers.ts';
import { expectChildrenToShare, expectMingleToTellOfRevocations } from './start-scenarios.ts';
import { setStage } from './stage.ts';

const IMPORTS_LATE = `
import os
from celery import signals

@signals.worker_process_init.connect
def import_late(**_):
    from celery_operator_probe import late
    os.write(2, f"child {os.getpid()} imported {late.IMPORTED_BY}\\n".encode())
`;

function writeZip({ onTestFinished }: TestContext, files: Record<string, string>): string {
  const folder = temporaryFolder('probe');
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, PROBE_ZIP);
  writeFileSync(path, zipProbe(files));
  return path;
}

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

  test.for(sample(['5.2', '5.7'], -1))(
    'Celery %s finds the probe in its zip, and tracebacks have their lines',
    async (celery, context) => {
      const zip = writeZip(context, readAssets('probe'));
      await using stage = await setStage({ broker: 'redis', celery });
      const config = { transportOptions: null as never };
      const pod = await stage.pod({ config, env: { PYTHONPATH: zip } });
      await stage.ledger.waitForEnds(await stage.send('echo'));
      const [, path, number, shown] = await waitFor('the traceback', () =>
        /File "[^"]*probe\.zip\/([^"]+)", line (\d+), in .*\n(.*)\n/.exec(pod.worker.output()),
      );
      expect(shown!.trim()).toBe(
        readAssets('probe')[path!]!.split('\n')[Number(number) - 1]!.trim(),
      );
    },
  );

  test.for(sample(['5.2', '5.7'], -1))(
    'a prefork child of Celery %s imports from the zip what its parent has not',
    async (celery, context) => {
      const zip = writeZip(context, {
        ...readAssets('probe'),
        'celery_operator_probe/late.py': 'import os\nIMPORTED_BY = os.getpid()\n',
        'imports_late.py': IMPORTS_LATE,
      });
      await using stage = await setStage({ broker: 'redis', celery });
      const pod = await stage.pod({ args: ['--include=imports_late'], env: { PYTHONPATH: zip } });
      const importers = () => pod.worker.output().match(/(?<=child )(\d+)(?= imported \1\b)/g);
      await waitFor('both children', () => new Set(importers()).size === 2);
      expect(pod.faults()).toEqual([]);
    },
  );

  // 5.2.3 sees only the dist-info beside the zip, and the others see both.
  test.for(sample(['5.7', '5.2', '5.2.3']))(
    'Celery %s loads the zip from the volume that a pod mounts',
    async (celery, context) => {
      const folder = temporaryFolder('probe');
      context.onTestFinished(() => rm(folder, { recursive: true }));
      const { data, binaryData } = probeContents(readAssets('probe'));
      for (const { key, path } of PROBE_ITEMS) {
        mkdirSync(dirname(join(folder, path)), { recursive: true });
        writeFileSync(join(folder, path), data![key] ?? Buffer.from(binaryData![key]!, 'base64'));
      }
      const python =
        celery === '5.2.3'
          ? await pythonEnvironment(['celery==5.2.3', 'kombu==5.2.4', 'redis==4.6.0'])
          : await celeryEnvironment(celery);
      await using stage = await setStage({ broker: 'redis' });
      const pod = await stage.pod({ python, env: { PYTHONPATH: probePath(folder) } });
      await stage.ledger.waitForEnds(await stage.send('echo'));
      expect(pod.state().worker?.celeryVersion).toContain(celery);
    },
  );
});
