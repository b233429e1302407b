import { expect, test } from 'vitest';
import { evidenceOf, type Circumstances } from './evidence.ts';

const STARTED_AT = 1_000_000;
const pod = (more: Partial<Circumstances['pod']> = {}) => ({
  ended: false,
  nodeLost: false,
  ...more,
});
const killedAt = (at: number, reason = 'Error') =>
  pod({ workerEnded: { at, reason, exitCode: 137 } });
const judge = (more: Partial<Circumstances>) =>
  evidenceOf({ startedAt: STARTED_AT, pod: pod(), isPodGone: false, hasSignOfLife: true, ...more });

test.for<[string, Partial<Circumstances>]>([
  ['its sidecar is out of reach', {}],
  ['an earlier container ended', { pod: killedAt(STARTED_AT - 1000) }],
  ["the node's clock was set back", { pod: killedAt(STARTED_AT + 1), sidecarSays: 'running' }],
  [
    'only the API server has lost its node',
    { pod: pod({ nodeLost: true }), sidecarSays: 'running' },
  ],
  [
    'its node is lost, and the broker cannot tell',
    { pod: pod({ nodeLost: true }), hasSignOfLife: false },
  ],
])('a worker lives when %s', ([, circumstances]) => {
  expect(judge(circumstances)).toBeUndefined();
});

test.for<[string, Partial<Circumstances>, number, boolean]>([
  ['ended with exit code 137', { pod: killedAt(STARTED_AT - 999) }, 0, true],
  ['ran out of memory', { pod: killedAt(STARTED_AT, 'OOMKilled'), isPodGone: true }, 0, false],
  ['ended, though its container did not', { sidecarSays: 'ended' }, 5000, true],
  ['vanished with its pod', { isPodGone: true }, 5000, false],
  ['vanished with its pod', { pod: pod({ ended: true }), hasSignOfLife: false }, 15_000, false],
  ['was lost with its node', { pod: pod({ nodeLost: true }) }, 30_000, false],
  ['is gone', { pod: undefined, isPodGone: true }, 60_000, false],
])('a worker %s', ([cause, circumstances, silenceMs, podStays]) => {
  const wasTakenAway = !podStays && cause !== 'ran out of memory';
  expect(judge(circumstances)).toEqual({ cause, silenceMs, podStays, wasTakenAway });
});
