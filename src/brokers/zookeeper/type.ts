import type { BrokerType } from '../broker-type.ts';
import { ABILITIES } from './abilities.ts';
import { ZooKeeperBroker } from './broker.ts';
import { DEFAULT_PORT, parseZooKeeperUrl, type ZooKeeperUrl } from './url.ts';

export const ZOOKEEPER: BrokerType<ZooKeeperUrl> = {
  transport: 'zookeeper',
  title: 'ZooKeeper',
  schemes: ['zookeeper'],
  abilities: ABILITIES,
  layoutOptions: [],
  server: { defaultPorts: [DEFAULT_PORT], partition: 'path' },
  kedaTriggers: [],
  parseUrl: parseZooKeeperUrl,
  open: (url, settings) => new ZooKeeperBroker(url, settings),
};
