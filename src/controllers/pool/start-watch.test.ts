import { expect, test } from 'vitest';
import { StartWatch } from './start-watch.ts';

test.for([
  [true, 'with strategy Recreate'],
  [false, "see the Deployment's and its ReplicaSets' Events"],
] as const)(
  'a pool whose only pod is going, and that recreates: %s',
  async ([recreates, cause]) => {
    const context: any = { clock: { now: Date.now } };
    const going: any = { terminating: true, metadata: { name: 'shop-1' } };
    const watch = new StartWatch(context, {} as any, true);
    const { startFailure } = await watch.review({ pods: [going], wanted: 1, recreates });
    expect(startFailure).toMatchObject({
      reason: 'PodsMissing',
      message: expect.stringContaining(cause),
    });
  },
);
