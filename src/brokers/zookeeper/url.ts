import {
  inTurn,
  readFailoverList,
  type Endpoint,
  type OneOrMore,
} from '../../celery/broker-url.ts';

export const DEFAULT_PORT = 2181;

/** kombu neither logs in to ZooKeeper nor speaks TLS to it. */
export interface ZooKeeperUrl {
  transport: 'zookeeper';
  endpoints: OneOrMore<Endpoint>;
  /** The node under which the queues lie, with no slash at either end. */
  root: string;
}

export function parseZooKeeperUrl(url: string): ZooKeeperUrl {
  const entries = readFailoverList(url, ['zookeeper']);
  const endpoints = inTurn(entries, ({ host = 'localhost', port = DEFAULT_PORT }) => ({
    host,
    port,
  }));
  const root = (entries[0].path ?? '').split('/').filter(Boolean).join('/');
  return { transport: 'zookeeper', endpoints, root };
}
