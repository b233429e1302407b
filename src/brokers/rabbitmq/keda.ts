import type { KedaParameters, KedaTrigger } from '../broker-type.ts';

export const KEDA_TRIGGERS: KedaTrigger[] = [
  {
    type: 'rabbitmq',
    thresholds: ['value', 'queueLength'],
    defaultThreshold: 20,
    queue: ({ plain }) => (plain('useRegex') === 'true' ? undefined : plain('queueName')),
    url,
  },
];

function url({ text, plain }: KedaParameters): string | undefined {
  // Over HTTP it is the management API's URL, which does not give the broker's port.
  if (plain('protocol') === 'http') return undefined;
  const [virtualHost, username] = [text('vhostName'), text('username')];
  if (!virtualHost && !username) return text('host');

  // These replace parts of the URL, so that must be in sight.
  const [, scheme, login = '', server, path = ''] =
    /^(amqps?):\/\/([^/]*@)?([^/@]+)(\/.*)?$/.exec(text('host') ?? '') ?? [];
  if (!scheme) return undefined;
  const newLogin = username ? `${username}:${text('password') ?? ''}@` : login;
  const newPath = virtualHost ? `/${virtualHost.replaceAll('/', '%2F')}` : path;
  return `${scheme}://${newLogin}${server}${newPath}`;
}
