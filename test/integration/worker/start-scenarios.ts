import { expect } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { setStage, type Variant } from './stage.ts';

export async function expectChildrenToShare(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const settings = { worker_max_tasks_per_child: 1 };
  async function childrenOf(queue: string, shareMemory?: boolean) {
    await stage.pod({ config: { queues: [queue], concurrency: 1, settings, shareMemory } });
    return stage.ledger.waitForStarts(await stage.send('collect', { count: 3, args: [0], queue }));
  }
  const [shared, plain] = [await childrenOf('shared'), await childrenOf('plain', false)];

  expect(new Set(shared.map(({ pid }) => pid)).size).toBe(3);
  for (const child of shared) {
    // A collection in the child copies none of the app.
    expect(child.copiedKiB).toBeLessThan((plain[0]!.copiedKiB as number) / 3);
    expect(child.threshold).toBe(plain[0]!.threshold);
  }
}

/** No operator runs here, so only the neighbour knows. */
export async function expectMingleToTellOfRevocations(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const neighbour = await stage.pod({ config: { queues: ['other'] } });
  const revoked = '00000000-0000-4000-8000-000000000000';
  await waitFor('the neighbour to hear', async () => {
    await stage.send('revoke', { args: [revoked] });
    return neighbour.worker.output().includes('flagged as revoked');
  });
  const command = `-m celery -A ledger_app worker -l INFO -P ${variant.pool ?? 'prefork'}`;
  const pod = await stage.pod({ command: [...command.split(' '), '--hostname=celery@new'] });
  await waitFor('the new worker to know', async () =>
    (await stage.celery('inspect', 'revoked', '--destination=celery@new')).includes(revoked),
  );
  await stage.ledger.waitForEnds(await stage.send('echo'));
  expect(pod.worker.output()).not.toContain('could not');
}
