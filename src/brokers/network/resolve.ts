import { Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { addressesInHostsFile, namesToTry } from './search-path.ts';

export class LookupError extends Error {}

export interface NameSources {
  hostsFile: string;
  resolvConf: string;
  /** Absent: the system's. */
  servers?: string[];
}

const SYSTEM: NameSources = { hostsFile: '/etc/hosts', resolvConf: '/etc/resolv.conf' };
const SERVICE_LOOKUP_MS = 3000;
const NO_SUCH_NAME = new Set(['ENOTFOUND', 'ENODATA', 'EBADNAME']);
const DECLINED = new Set(['ESERVFAIL', 'EREFUSED']);

/**
 * The addresses that a host has for a pod in the namespace. This asks DNS directly, because
 * getaddrinfo cannot be cancelled, and a few hung calls fill the thread pool that all share.
 */
export async function resolveHost(
  host: string,
  namespace: string | undefined,
  signal: AbortSignal,
  sources = SYSTEM,
): Promise<string[]> {
  return (await lookUp(host, namespace, signal, sources)).addresses;
}

export type ServiceKind = 'Pods' | 'ExternalName';

/** Undefined unless every host is a Service of that namespace. Rejects if DNS fails. */
export async function serviceKindOf(
  hosts: string[],
  namespace: string,
  sources = SYSTEM,
): Promise<ServiceKind | undefined> {
  const signal = AbortSignal.timeout(SERVICE_LOOKUP_MS);
  let kind: ServiceKind = 'Pods';
  for (const host of hosts) {
    const { name = '', resolver } = await lookUp(host, namespace, signal, sources);
    const [service = ''] = name.toLowerCase().split('.svc.');
    if (!resolver || !name.includes('.svc.') || !service.endsWith(`.${namespace}`))
      return undefined;
    const aliases = await resolver.resolveCname(name).catch((error: NodeJS.ErrnoException) => {
      if (NO_SUCH_NAME.has(error.code ?? '')) return [];
      throw error;
    });
    if (aliases.length > 0) kind = 'ExternalName';
  }
  return kind;
}

/** `name` is the full name that DNS knew, if it was asked. */
async function lookUp(
  host: string,
  namespace: string | undefined,
  signal: AbortSignal,
  sources: NameSources,
): Promise<{ addresses: string[]; name?: string; resolver?: Resolver }> {
  if (isIP(host)) return { addresses: [host] };
  if (host === 'localhost') return { addresses: ['127.0.0.1', '::1'] };
  const listed = addressesInHostsFile(host, await readIfPresent(sources.hostsFile));
  if (listed.length > 0) return { addresses: listed };

  const names = namesToTry(host, await readIfPresent(sources.resolvConf), namespace);
  const resolver = new Resolver({ timeout: 1000, tries: 2 });
  if (sources.servers) resolver.setServers(sources.servers);
  signal.addEventListener('abort', () => resolver.cancel(), { once: true });
  for (const name of names) {
    signal.throwIfAborted();
    const addresses = await addressesOf(name, resolver);
    if (addresses.length > 0) return { addresses, name, resolver };
  }
  const where = namespace === undefined ? '' : ` from namespace ${namespace}`;
  throw new LookupError(
    `the name was not found${where}; check its spelling, and write a Service of another namespace as NAME.NAMESPACE`,
  );
}

async function addressesOf(name: string, resolver: Resolver): Promise<string[]> {
  const failures: string[] = [];
  const note = (error: NodeJS.ErrnoException): string[] => {
    failures.push(error.code ?? 'unknown');
    return [];
  };
  const answers = await Promise.all([
    resolver.resolve4(name).catch(note),
    resolver.resolve6(name).catch(note),
  ]);
  const addresses = answers.flat();
  // Going on after a failed look-up of a Service could reach another host of the same name.
  const failure = failures.find(
    (code) => !NO_SUCH_NAME.has(code) && (name.includes('.svc.') || !DECLINED.has(code)),
  );
  if (addresses.length === 0 && failure !== undefined) {
    throw new LookupError(`DNS failed to look up ${name} (${failure}); check the cluster's DNS`);
  }
  return addresses;
}

function readIfPresent(path: string): Promise<string> {
  return readFile(path, 'utf8').catch(() => '');
}
