import { readFileSync, renameSync, symlinkSync } from 'node:fs';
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

const KUBERNETES = '1.34.3';
const PACKAGES = [
  ...['client', 'node', 'server'].map((part) => `kubernetes-${part}=${KUBERNETES}`),
  'kubernetes-helm=4.2.0',
  'etcd=3.4.16',
];

/** conda-forge is some releases behind, so RIG_KUBERNETES=newest builds what go.mod names. */
const FROM_SOURCE = process.env.RIG_KUBERNETES === 'newest';
const MODULE = join(import.meta.dirname, 'programs');
const LEAN = ['-gcflags=all=-dwarf=false', '-buildvcs=false'];
const goMod = readFileSync(join(MODULE, 'go.mod'), 'utf8');
const NAME = FROM_SOURCE
  ? `programs-${digest(goMod, readFileSync(join(MODULE, 'go.sum')))}`
  : `conda-kubernetes-${digest(...PACKAGES)}`;

/** A program's path. It exists once `installPrograms` has run. */
export function program(name: Program): string {
  return join(CACHE, NAME, name);
}

/** The folder with etcd, Kubernetes and Helm, which are installed unless the cache has them. */
export function installPrograms(): Promise<string> {
  return cached(NAME, FROM_SOURCE ? buildFromSource : takeFromConda);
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

const PUBSUB = join(import.meta.dirname, 'pubsub');

/** Google's in-memory Pub/Sub. A module of its own, so that Kubernetes keeps its own versions. */
export async function pubSubServer(): Promise<string> {
  const sources = ['go.mod', 'go.sum', 'main.go'].map((name) => readFileSync(join(PUBSUB, name)));
  const folder = await cached(`pubsub-${digest(...sources)}`, (target) => {
    if (!which('go')) throw new MissingRequirement('Building the Pub/Sub server needs Go on PATH.');
    return step('Building the Pub/Sub server (once; about 2 CPU-minutes)', () =>
      run(['go', 'build', ...LEAN, '-o', join(target, 'pubsub'), '.'], {
        cwd: PUBSUB,
        env: { CGO_ENABLED: '0' },
      }),
    );
  });
  return join(folder, 'pubsub');
}
