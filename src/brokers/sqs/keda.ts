import type { KedaTrigger } from '../broker-type.ts';

export const KEDA_TRIGGERS: KedaTrigger[] = [
  {
    type: 'aws-sqs-queue',
    thresholds: ['queueLength'],
    defaultThreshold: 5,
    queue: ({ plain }) => plain('queueURL')?.split('/').at(-1),
    // KEDA's credentials are its own, and need not let anyone send or take a task.
    url: ({ text }) => (text('awsEndpoint') ? undefined : 'sqs://'),
    transportOptions: ({ plain }) => ({
      region:
        plain('awsRegion') ??
        /^https:\/\/sqs\.([-\w]+)\.amazonaws\./.exec(plain('queueURL') ?? '')?.[1],
    }),
  },
];
