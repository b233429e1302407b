import type { KedaParameters, KedaTrigger } from '../broker-type.ts';

const LIST = {
  thresholds: ['listLength'],
  defaultThreshold: 5,
  queue: ({ plain }: KedaParameters) => plain('listName'),
};

export const KEDA_TRIGGERS: KedaTrigger[] = [
  { ...LIST, type: 'redis', url: serverUrl },
  {
    ...LIST,
    type: 'redis-sentinel',
    url: sentinelUrl,
    transportOptions: ({ plain }) => ({ master_name: plain('sentinelMaster') }),
  },
];

function serverUrl(parameters: KedaParameters): string | undefined {
  const { text } = parameters;
  const [host, port] = [text('host'), text('port')];
  const address = text('address') ?? (host && port && `${host}:${port}`);
  const secure = isSecure(parameters);
  if (!address || secure === undefined) return undefined;
  return entry(secure ? 'rediss' : 'redis', address, parameters);
}

function sentinelUrl(parameters: KedaParameters): string | undefined {
  const list = (name: string): string[] | undefined => parameters.plain(name)?.split(/\s*,\s*/);
  const ports = list('ports') ?? [];
  const addresses = list('addresses') ?? list('hosts')?.map((host, i) => `${host}:${ports[i]}`);
  // Kombu takes these in options, which cannot be made of parts.
  if (parameters.text('sentinelPassword') || isSecure(parameters) !== false) return undefined;
  return addresses?.map((address) => entry('sentinel', address, parameters)).join(';');
}

function entry(scheme: string, address: string, { text }: KedaParameters): string {
  const password = text('password');
  const login = password ? `${text('username') ?? ''}:${password}@` : '';
  return `${scheme}://${login}${address}/${text('databaseIndex') ?? 0}`;
}

/** Undefined where a Secret says. */
function isSecure({ text, plain }: KedaParameters): boolean | undefined {
  const name = text('tls') ? 'tls' : 'enableTLS';
  if (text(name) && !plain(name)) return undefined;
  return /^(?:true|1|t|enable)$/i.test(plain(name) ?? '');
}
