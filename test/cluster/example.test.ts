import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';
import { reservePods } from '../support/cluster/capacity.ts';
import { startRecorder } from '../support/cluster/recorder.ts';
import { clearAway } from '../support/cluster/scenario.ts';
import { createNamespace } from '../support/kube/namespace.ts';
import { sharedKube } from '../support/operator.ts';

// Its broker is `redis`, a name that means nothing in the operator's own namespace.
test('the demo shows the example go from zero and back', async ({ onTestFinished, task }) => {
  const release = await reservePods(6);
  const namespace = await createNamespace(sharedKube());
  const recorder = await startRecorder(namespace);
  onTestFinished(async () => {
    if (task.result?.state === 'fail')
      console.error(await namespace.describe(), recorder.describe());
    recorder.stop();
    await clearAway(namespace).finally(release);
  });
  const packed = () =>
    recorder
      .pods()
      .flatMap(({ logs }) => logs.worker ?? [])
      .flatMap((line) => /succeeded in .*'packed order (\d+)'/.exec(line)?.[1] ?? [])
      .map(Number);

  const tour = join(ROOT, 'rig/commands/tour.ts');
  const shown = await run([process.execPath, tour, namespace.name]);

  expect(shown).toMatch(/^ +\d+ +\d+ +\d+ +4 +4 +0 .*back at zero/ms);
  expect(recorder.sizes('shop').at(-1)).toBe(0);
  expect(packed().sort((a, b) => a - b)).toEqual(Array.from({ length: 120 }, (_, i) => i + 1));
  expect(Math.max(...recorder.sizes('shop'))).toBe(4);
});
