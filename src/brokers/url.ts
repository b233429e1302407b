import { schemeOf } from '../celery/broker-url.ts';
import { UrlProblem } from '../celery/url-parts.ts';
import { typeOfScheme, type BROKER_TYPES } from './table.ts';

export type BrokerUrl =
  | ReturnType<(typeof BROKER_TYPES)[number]['parseUrl']>
  | { transport: 'other'; scheme: string };

const LONGEST_URL = 16_384;

/** kombu's TRANSPORT_ALIASES. Workers can use these whether or not the operator can. */
const KOMBU_SCHEMES = new Set(
  `amqp amqps azureservicebus azurestoragequeues confluentkafka consul etcd filesystem gcpubsub
   kafka librabbitmq memory mongodb pgmq pyamqp pyro qpid redis rediss sentinel slmq sqla sqlalchemy
   sqs zookeeper`.split(/\s+/),
);

/** What is wrong with a broker URL and how to mend it. It never quotes a password. */
export function brokerUrlProblem(url: string): string | undefined {
  try {
    parseBrokerUrl(url);
    return undefined;
  } catch (error) {
    if (error instanceof UrlProblem) return error.message;
    throw error;
  }
}

/** Reads a URL as kombu does, with its defaults filled in. Throws a UrlProblem. */
export function parseBrokerUrl(url: string): BrokerUrl {
  if (url.length > LONGEST_URL) {
    throw new UrlProblem(`the URL is longer than ${LONGEST_URL} characters`);
  }
  const scheme = schemeOf(url);
  const type = typeOfScheme(scheme);
  if (type) return type.parseUrl(url);
  const [base = ''] = scheme.split('+');
  if (KOMBU_SCHEMES.has(base)) return { transport: 'other', scheme };
  throw new UrlProblem(
    `Celery has no transport "${scheme}"; use redis, rediss, sentinel, amqp, amqps or another of kombu's`,
  );
}
