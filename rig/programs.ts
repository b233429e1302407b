import { readdirSync, readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { cached, digest } from './cache.ts';
import { installFromConda } from './conda.ts';
import { CACHE } from './paths.ts';
import { run, which } from './processes.ts';
import { MissingRequirement, step } from './progress.ts';

const PROGRAMS = [
  'etcd',
  'helm',
  'kube-apiserver',
  'kube-controller-manager',
  'kube-proxy',
  'kube-scheduler',
  'kubectl',
  'kubelet',
] as const;

export type Program = (typeof PROGRAMS)[number];

/** The oldest release that the chart admits. */
export const IS_OLDEST = process.env.RIG_KUBERNETES === 'oldest';
const KUBERNETES = IS_OLDEST ? '1.29.4' : '1.34.3';
const PACKAGES = [
  ...['client', 'node', 'server'].map((part) => `kubernetes-${part}=${KUBERNETES}`),
  'kubernetes-helm=4.2.0',
  'etcd=3.4.16',
];

/** conda-forge is some releases behind, so RIG_KUBERNETES=newest builds what go.mod names. */
export const IS_NEWEST = process.env.RIG_KUBERNETES === 'newest';
const MODULE = join(import.meta.dirname, 'programs');
const LEAN = ['-gcflags=all=-dwarf=false', '-buildvcs=false'];
const goMod = readFileSync(join(MODULE, 'go.mod'), 'utf8');
const NAME = IS_NEWEST
  ? `programs-${digest(goMod, readFileSync(join(MODULE, 'go.sum')))}`
  : `conda-kubernetes-${digest(...PACKAGES)}`;

/** A program's path. It exists once `installPrograms` has run. */
export function program(name: Program): string {
  return join(CACHE, NAME, name);
}

/** The folder with etcd, Kubernetes and Helm, which are installed unless the cache has them. */
export function installPrograms(): Promise<string> {
  return cached(NAME, IS_NEWEST ? buildFromSource : takeFromConda);
}

async function takeFromConda(folder: string): Promise<void> {
  const installed = await installFromConda(folder, PACKAGES);
  // The folder goes on PATH, where the packages' dependencies would hide the machine's programs.
  for (const name of PROGRAMS) symlinkSync(join(installed, name), join(folder, name));
}

async function buildFromSource(folder: string): Promise<void> {
  if (!which('go')) {
    const version = /^go (\S+)/m.exec(goMod)?.[1];
    throw new MissingRequirement(`Building Kubernetes needs Go ${version} or later on PATH.`);
  }
  // Kubernetes learns its own version from the linker.
  const [, version, major, minor] = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\.\d+)/.exec(goMod) ?? [];
  const stamps = Object.entries({ gitVersion: version, gitMajor: major, gitMinor: minor })
    .map(([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`)
    .join(' ');
  const flags = [...LEAN, `-ldflags=-s -w ${stamps}`];
  await step('Building etcd, Kubernetes and Helm (once; about 20 CPU-minutes)', () =>
    run(['go', 'build', ...flags, '-o', `${folder}/`, 'tool'], {
      cwd: MODULE,
      env: { CGO_ENABLED: '0' },
    }),
  );
  renameSync(join(folder, 'server'), join(folder, 'etcd'));
}

/** Builds one of the rig's Go modules, which are apart so that each keeps its own versions. */
async function goProgram(name: string, title: string, target: '.' | 'tool'): Promise<string> {
  const module = join(import.meta.dirname, name);
  const sources = readdirSync(module).map((file) => readFileSync(join(module, file)));
  const folder = await cached(`${name}-${digest(...sources)}`, (output) => {
    if (!which('go')) throw new MissingRequirement(`Building ${title} needs Go on PATH.`);
    return step(`Building ${title} (once; some CPU-minutes)`, () =>
      run(['go', 'build', ...LEAN, '-o', join(output, name), target], {
        cwd: module,
        env: { CGO_ENABLED: '0' },
      }),
    );
  });
  return join(folder, name);
}

/** Google's in-memory Pub/Sub. */
export function pubSubServer(): Promise<string> {
  return goProgram('pubsub', 'the Pub/Sub server', '.');
}

/** It enforces NetworkPolicies, as in k3s. */
export function kubeRouter(): Promise<string> {
  return goProgram('kube-router', 'kube-router', 'tool');
}
