import { expect, test } from 'vitest';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import { chooseRuntime, RUNTIME_ANNOTATION } from './runtime-pin.ts';

const runtimeOf = (name: string, podLayout?: number) => ({
  sidecarImage: name,
  probe: { hash: name },
  podLayout,
});

interface Case {
  podLayout?: number;
  live?: Partial<Deployment>;
  wanted?: { specHash?: string; hasProbe?: boolean };
  isDeleted?: true;
}

test.for<[string, 'keeps it' | 'takes the new one' | 'takes turns', Case]>([
  ['the same layout', 'keeps it', { podLayout: 3 }],
  [
    'the same layout and an edit',
    'keeps it',
    { podLayout: 3, live: { foreignEdits: ['spec.template.spec.hostname by kubectl'] } },
  ],
  ['the same layout at zero', 'takes the new one', { podLayout: 3, live: { replicas: 0 } }],
  ['an older layout', 'takes turns', { podLayout: 2 }],
  ['no layout', 'takes turns', {}],
  ['a later layout', 'takes turns', { podLayout: 4 }],
  ['a paused rollout', 'takes turns', { live: { foreignEdits: ['spec.paused by kubectl'] } }],
  ['no pods', 'takes the new one', { live: { replicas: 0 } }],
  ['a restart', 'takes the new one', { live: { restartedAt: 'now' } }],
  ['a new spec', 'takes the new one', { wanted: { specHash: 'new' } }],
  ['its probe disabled', 'takes the new one', { wanted: { hasProbe: false } }],
  ['its ConfigMap deleted', 'takes the new one', { isDeleted: true }],
  [
    'an edited template',
    'takes the new one',
    { live: { foreignEdits: ['spec.template.spec.hostname by kubectl'] } },
  ],
])('a pool with an old probe and %s %s', ([, expected, { podLayout, live, wanted, isDeleted }]) => {
  const stored = JSON.stringify({ specHash: 'same', runtime: runtimeOf('old', podLayout) });
  const metadata = { annotations: { [RUNTIME_ANNOTATION]: stored } };
  const { pin, outdated } = chooseRuntime(
    { metadata, replicas: 1, foreignEdits: [], ...live } as Deployment,
    { specHash: 'same', hasProbe: true, ...wanted },
    { ...runtimeOf('new'), podLayout: 3 },
    () => !isDeleted,
  );
  expect([pin.runtime.probe.hash, outdated?.runtime.probe.hash]).toEqual(
    {
      'keeps it': ['old', undefined],
      'takes the new one': ['new', undefined],
      'takes turns': ['new', 'old'],
    }[expected],
  );
});
