// The kubelet leaves the probe two seconds, so this runs where a test has the cluster to itself.
import { test } from 'vitest';
import { expectCutAtDeadline } from '../support/cluster/deadline.ts';

test('when a shortened grace period ends, Requeue runs a task again and Abandon counts it', (context) =>
  expectCutAtDeadline(context, { broker: 'rabbitmq', timeout: '1h', gracePeriodSeconds: 5 }));
