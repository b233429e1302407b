import type { BrokerType } from '../broker-type.ts';
import { ABILITIES } from './abilities.ts';
import { PubSubBroker } from './broker.ts';
import { parsePubSubUrl, type PubSubUrl } from './url.ts';

export const PUBSUB: BrokerType<PubSubUrl> = {
  transport: 'pubsub',
  title: 'Pub/Sub',
  schemes: ['gcpubsub'],
  abilities: ABILITIES,
  layoutOptions: ['queue_name_prefix'],
  kedaTriggers: [],
  parseUrl: parsePubSubUrl,
  open: (url, settings) => new PubSubBroker(url, settings),
};
