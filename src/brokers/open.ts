import { schemeOf } from '../celery/broker-url.ts';
import { UrlProblem } from '../celery/url-parts.ts';
import { BrokerError, type Broker, type BrokerSettings } from './broker.ts';
import type { BrokerType } from './broker-type.ts';
import { brokersWith, typeOfScheme } from './table.ts';
import { parseBrokerUrl, type BrokerUrl } from './url.ts';

/** Does no I/O. Throws a BrokerError for settings that cannot work. */
export function openBroker(settings: BrokerSettings): Broker {
  const url = parse(settings.url);
  const scheme = schemeOf(settings.url);
  const type: BrokerType | undefined = typeOfScheme(scheme);
  if (!type) {
    throw new BrokerError(
      'UnsupportedTransport',
      `the operator cannot read queues over ${scheme}://, only over ${brokersWith()}; give its pools a fixed size with spec.replicas`,
    );
  }
  if (settings.tls && !type.abilities.tls) {
    const takers = brokersWith(({ tls }) => tls);
    throw new BrokerError('InvalidTls', `spec.tls is for ${takers}; remove it`);
  }
  return type.open(url, settings);
}

function parse(url: string): BrokerUrl {
  try {
    return parseBrokerUrl(url);
  } catch (error) {
    throw error instanceof UrlProblem ? new BrokerError('InvalidUrl', error.message) : error;
  }
}
