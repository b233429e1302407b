import { expect, test } from 'vitest';
import { convert, object, scaledObject, workload } from './testing.ts';

const behavior = (seconds: number) => ({ scaleDown: { stabilizationWindowSeconds: seconds } });
const window = (seconds: number) => ({
  advanced: { horizontalPodAutoscalerConfig: { behavior: behavior(seconds) } },
});
const scalingOf = (scaler: object) => convert([workload('a'), scaler]).pools[0]?.spec.scaling;

test.for<[object, string]>([
  [{}, '5m'],
  [{ cooldownPeriod: 45 }, '45s'],
  [{ cooldownPeriod: 45, ...window(600) }, '10m'],
  [{ cooldownPeriod: 45, minReplicaCount: 1 }, '5m'],
  [{ cooldownPeriod: 3600, minReplicaCount: 1, ...window(0) }, '0s'],
  [{ cooldownPeriod: 45, minReplicaCount: 3, idleReplicaCount: 0 }, '45s'],
])('KEDA with %j waits %s to shrink', ([spec, wait]) => {
  expect(scalingOf(scaledObject('a', [], spec))?.scaleDownAfter).toBe(wait);
});

test.for<[object, object, number | undefined]>([
  [{ type: 'redis' }, {}, 5],
  [{ type: 'aws-sqs-queue' }, {}, 5],
  [{ type: 'rabbitmq' }, {}, 20],
  [{ type: 'rabbitmq', metadata: { value: '2.5' } }, {}, 3],
  [{ type: 'rabbitmq', metadata: { mode: 'MessageRate', value: '9' } }, {}, undefined],
  [{ type: 'redis', metricType: 'Value' }, {}, undefined],
  [{ type: 'redis', metadata: { listLength: 'many' } }, {}, undefined],
  [{ type: 'redis' }, { advanced: { scalingModifiers: { formula: 'a * 2' } } }, undefined],
])('the trigger %j with %j gives a threshold of %s', ([trigger, spec, threshold]) => {
  expect(scalingOf(scaledObject('a', [trigger], spec))?.tasksPerReplica).toBe(threshold);
});

test('an HPA gives its bounds and its window, to the workload of its kind', () => {
  const hpa = (kind: string) =>
    object('HorizontalPodAutoscaler', 'h', {
      scaleTargetRef: { kind, name: 'a' },
      maxReplicas: 5,
      behavior: behavior(90),
    });
  expect(scalingOf(hpa('Deployment'))).toEqual({
    minReplicas: 1,
    maxReplicas: 5,
    scaleDownAfter: '1m30s',
  });
  expect(scalingOf(hpa('StatefulSet'))).toBeUndefined();
});
