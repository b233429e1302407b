// Apps that put their URL together from variables such as APP_BROKER_HOST and APP_BROKER_PORT.
import type { Source } from './broker-source.ts';
import { knownText, plainText, type Environment } from './environment.ts';

const SERVER = /(?:REDIS|VALKEY|RABBITMQ|RABBIT|AMQP)_+/;
const IS_AMQP = /RABBIT|AMQP/;
const NOT_THE_BROKER = /CACHE|SESSION|RESULT|KAFKA|MQTT/;

/** Only where the names say that this is the broker, and nothing is left to guess. */
export function fromParts(environment: Environment): Source | undefined {
  const [prefix, ...others] = prefixes(environment, /(?:^|_)BROKER_+HOST$/);
  if (prefix === undefined || others.length > 0) return undefined;
  const scheme = part(environment, prefix, 'SCHEME', 'PROTOCOL', 'TRANSPORT');
  const url = scheme && composed(environment, prefix, scheme, '');
  if (!url) return undefined;
  const origin = `the variables ${prefix}*`;
  return { url: environment.resolve(url), origin, isCelerys: false, isInferred: true };
}

/** For the user to check, since a server that the app uses may be only its cache. No values. */
export function suggestedUrl(environment: Environment): string | undefined {
  const wholes = environment.names.filter(
    (name) =>
      new RegExp(`${SERVER.source}UR[LI]$`).test(name) &&
      !NOT_THE_BROKER.test(name) &&
      environment.has(name) &&
      !knownText(environment.get(name))?.startsWith('http'),
  );
  const urls = [
    ...wholes.map((name) => `$(${name})`),
    ...prefixes(environment, new RegExp(`${SERVER.source}HOST$`)).map((prefix) => {
      const isAmqp = IS_AMQP.test(prefix);
      const scheme = part(environment, prefix, 'SCHEME', 'PROTOCOL', 'PROTO');
      return composed(
        environment,
        prefix,
        scheme ?? (isAmqp ? 'amqp' : 'redis'),
        isAmqp ? '' : '/DB',
      );
    }),
  ];
  // Beside RabbitMQ, Redis is mostly the cache.
  return urls.find((url) => IS_AMQP.test(url)) ?? urls[0];
}

function prefixes(environment: Environment, host: RegExp): string[] {
  return environment.names
    .filter((name) => host.test(name) && !NOT_THE_BROKER.test(name) && environment.has(name))
    .map((name) => name.slice(0, -'HOST'.length));
}

function composed(
  environment: Environment,
  prefix: string,
  scheme: string,
  noPath: string,
): string {
  const one = (...names: string[]): string | undefined => part(environment, prefix, ...names);
  const user = one('USER', 'USERNAME') ?? '';
  // An image that reads its password from a file shows no variable for it.
  const password = one('PASSWORD', 'PASS') ?? (one('PASSWORD_FILE') && '$(PASSWORD)');
  const login = password ? `${user}:${password}@` : user && `${user}@`;
  const port = one('PORT_NUMBER', 'PORT');
  const path = one('CELERY_DB', 'VHOST', 'VIRTUAL_HOST', 'DB', 'DBNUM', 'DATABASE', 'PATH');
  const slash =
    plainText(environment.resolve(path ?? ''))?.startsWith('/') && path?.endsWith('PATH)')
      ? ''
      : '/';
  const query = one('PARAMS');
  return [
    `${scheme}://${login}$(${prefix}HOST)`,
    port ? `:${port}` : '',
    path ? slash + path : noPath,
    query ? `?${query}` : '',
  ].join('');
}

function part(environment: Environment, prefix: string, ...names: string[]): string | undefined {
  const name = names.find((candidate) => environment.has(prefix + candidate));
  return name && `$(${prefix}${name})`;
}
