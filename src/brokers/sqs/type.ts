import type { BrokerType } from '../broker-type.ts';
import { ABILITIES } from './abilities.ts';
import { SqsBroker } from './broker.ts';
import { KEDA_TRIGGERS } from './keda.ts';
import { parseSqsUrl, type SqsUrl } from './url.ts';

export const SQS: BrokerType<SqsUrl> = {
  transport: 'sqs',
  title: 'SQS',
  schemes: ['sqs'],
  abilities: ABILITIES,
  layoutOptions: ['queue_name_prefix'],
  kedaTriggers: KEDA_TRIGGERS,
  parseUrl: parseSqsUrl,
  open: (url, settings) => new SqsBroker(url, settings),
};
