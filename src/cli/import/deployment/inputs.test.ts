import { expect, test } from 'vitest';
import { convert, object, workload } from './testing.ts';

const BASE = JSON.stringify(workload('a'));
const PATCH = JSON.stringify(workload('a', { image: undefined, resources: {} }));

test.for<[object, string]>([
  [
    workload('b', { command: 'celery worker' }),
    'Deployment/b: spec.template.spec.containers[0].command',
  ],
  [object('HorizontalPodAutoscaler', 'b', {}), 'HorizontalPodAutoscaler/b: spec.scaleTargetRef'],
  [
    { ...object('ScaledObject', 'b', {}), apiVersion: 'keda.k8s.io/v1alpha1' },
    'ScaledObject/b: it is of KEDA 1',
  ],
])('an odd object gets a line, and stops no other: %j', ([odd, line]) => {
  const { pools, notes } = convert([odd, workload('a')]);
  expect(pools).toHaveLength(1);
  expect(notes).toContain(`skipped: f.yaml:1: ${line}`);
});

test('a pool whose autoscaler could not be read says so', () => {
  const odd = object('ScaledObject', 'a', { scaleTargetRef: { deploymentName: 'a' } });
  expect(convert([workload('a'), odd]).notes).toContain('its autoscaler was skipped');
});

test.for<[string, Record<string, string>, number]>([
  ['a patch', { 'patch.yaml': PATCH }, 0],
  ['a base and its patch', { 'a.yaml': BASE, 'patch.yaml': PATCH }, 0],
  ['other images', { 'x/a.yaml': BASE, 'x/kustomization.yaml': 'images: [{name: shop}]' }, 0],
  [
    'an overlay',
    {
      'base/a.yaml': BASE,
      'base/kustomization.yaml': 'resources: [a.yaml]',
      'live/kustomization.yml': '{resources: [../base], namePrefix: live-}',
    },
    0,
  ],
  ['a mere list', { 'a.yaml': BASE, 'kustomization.yaml': 'resources: [a.yaml]' }, 1],
  ['one elsewhere', { 'x/a.yaml': BASE, 'y/kustomization.yaml': 'namespace: y' }, 1],
])('with %s, the output points to kustomize', ([, files, count]) => {
  const { pools, notes } = convert(files);
  expect(pools).toHaveLength(count);
  expect(notes).toContain('kustomize build');
});

test('an object that is given twice comes once', () => {
  expect(convert({ 'a.yaml': BASE, 'b.yaml': BASE }).pools).toHaveLength(1);
});
