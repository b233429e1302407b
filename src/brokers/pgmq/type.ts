import type { BrokerType } from '../broker-type.ts';
import { withTls } from '../network/tls.ts';
import { ABILITIES } from './abilities.ts';
import { PgmqBroker } from './broker.ts';
import { withConnString } from './conn-string.ts';
import { parsePgmqUrl, type PgmqUrl } from './url.ts';

export const PGMQ: BrokerType<PgmqUrl> = {
  transport: 'pgmq',
  title: 'PostgreSQL',
  schemes: ['pgmq'],
  abilities: ABILITIES,
  layoutOptions: ['queue_name_prefix'],
  server: { defaultPorts: [5432], partition: 'database' },
  kedaTriggers: [],
  parseUrl: parsePgmqUrl,
  open: (url, settings) => {
    const inEffect = withConnString(url, settings.transportOptions);
    return new PgmqBroker(withTls(inEffect, settings.tls, undefined), settings);
  },
};
