import type { BrokerType } from '../broker-type.ts';
import { ABILITIES } from './abilities.ts';
import { SqsBroker } from './broker.ts';
import { parseSqsUrl, type SqsUrl } from './url.ts';

export const SQS: BrokerType<SqsUrl> = {
  transport: 'sqs',
  title: 'SQS',
  schemes: ['sqs'],
  abilities: ABILITIES,
  layoutOptions: ['queue_name_prefix'],
  kedaTriggers: [{ type: 'aws-sqs-queue', thresholds: ['queueLength'] }],
  parseUrl: parseSqsUrl,
  open: (url, settings) => new SqsBroker(url, settings),
};
