import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { withLock } from './cache.ts';
import { run, which } from './processes.ts';
import { MissingRequirement, step } from './progress.ts';

/** Each Debian package that the rig uses, with a program or file that shows it is there. */
const EVIDENCE = {
  catatonit: 'catatonit',
  conntrack: 'conntrack',
  containerd: 'containerd',
  'containernetworking-plugins': '/usr/lib/cni/bridge',
  'docker-registry': 'docker-registry',
  'docker.io': '/usr/sbin/dockerd',
  'dumb-init': '/usr/bin/dumb-init',
  iproute2: 'ip',
  iptables: 'iptables',
  maven: 'mvn',
  nftables: 'nft',
  openssl: 'openssl',
  'postgresql-15': '/usr/lib/postgresql/15/bin/postgres',
  prometheus: 'promtool',
  'python3-venv': '/usr/share/python-wheels',
  'rabbitmq-server': '/usr/lib/rabbitmq/bin/rabbitmq-server',
  'redis-server': 'redis-server',
  runc: 'runc',
  tzdata: '/usr/share/zoneinfo/UTC',
  zookeeper: '/usr/share/java/zookeeper.jar',
} as const;

/** What only the long tier needs. */
const SELDOM_USED = {
  ipset: 'ipset',
  'qemu-system-x86': 'qemu-system-x86_64',
} as const;

export type DebianPackage = keyof typeof EVIDENCE | keyof typeof SELDOM_USED;

export const ALL_PACKAGES = Object.keys(EVIDENCE) as DebianPackage[];

// While this script exists and exits with 101, Debian's packages do not start their services.
const SERVICE_POLICY = '/usr/sbin/policy-rc.d';

function isInstalled(name: DebianPackage): boolean {
  const evidence = { ...EVIDENCE, ...SELDOM_USED }[name];
  return evidence.startsWith('/') ? existsSync(evidence) : which(evidence) !== undefined;
}

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** Installs what is missing. Without root or apt, says what to install instead. */
export async function requirePackages(...names: DebianPackage[]): Promise<void> {
  const missing = () => names.filter((name) => !isInstalled(name));
  if (missing().length === 0) return;
  if (!isRoot() || !which('apt-get')) {
    throw new MissingRequirement(
      `Some programs are missing. On Debian: sudo apt-get install ${missing().join(' ')}`,
    );
  }
  await withLock('apt', async () => {
    const wanted = missing();
    if (wanted.length > 0) await step(`Installing ${wanted.join(', ')}`, () => install(wanted));
  });
}

async function install(names: DebianPackage[]): Promise<void> {
  const apt = ['apt-get', '-q', '-o', 'DPkg::Lock::Timeout=300'];
  const env = { DEBIAN_FRONTEND: 'noninteractive' };
  await run([...apt, 'update'], { env });

  const ownPolicy = !existsSync(SERVICE_POLICY);
  const removePolicy = () => ownPolicy && rmSync(SERVICE_POLICY, { force: true });
  if (ownPolicy) writeFileSync(SERVICE_POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  process.on('exit', removePolicy);
  try {
    await run([...apt, 'install', '-y', '--no-install-recommends', ...names], { env });
  } finally {
    removePolicy();
    process.off('exit', removePolicy);
  }
}
