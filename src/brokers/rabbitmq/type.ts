import type { BrokerType } from '../broker-type.ts';
import { withTls } from '../network/tls.ts';
import { ABILITIES } from './abilities.ts';
import { RabbitBroker } from './broker.ts';
import { KEDA_TRIGGERS } from './keda.ts';
import { AMQP_SCHEMES, parseAmqpUrl, type AmqpUrl } from './url.ts';

export const RABBITMQ: BrokerType<AmqpUrl> = {
  transport: 'rabbitmq',
  title: 'RabbitMQ',
  schemes: AMQP_SCHEMES,
  abilities: ABILITIES,
  layoutOptions: [],
  server: { defaultPorts: [5671, 5672], partition: 'virtual host' },
  kedaTriggers: KEDA_TRIGGERS,
  parseUrl: parseAmqpUrl,
  open: (url, settings) => new RabbitBroker(withTls(url, settings.tls, 'amqps'), settings),
};
