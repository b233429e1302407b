import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { cached, digest } from './cache.ts';
import { CACHE } from './paths.ts';
import { run, which } from './processes.ts';
import { MissingRequirement, step } from './progress.ts';

export type Program =
  | 'etcd'
  | 'helm'
  | 'kube-apiserver'
  | 'kube-controller-manager'
  | 'kube-proxy'
  | 'kube-scheduler'
  | 'kubectl'
  | 'kubelet';

const MODULE = join(import.meta.dirname, 'programs');
const LEAN = ['-gcflags=all=-dwarf=false', '-buildvcs=false'];
const goMod = readFileSync(join(MODULE, 'go.mod'), 'utf8');
const NAME = `programs-${digest(goMod, readFileSync(join(MODULE, 'go.sum')))}`;

/** A program's path. It exists once `buildPrograms` has run. */
export function program(name: Program): string {
  return join(CACHE, NAME, name);
}

/** Builds etcd, Kubernetes and Helm from their Go modules, unless the cache has them. */
export function buildPrograms(): Promise<string> {
  return cached(NAME, async (folder) => {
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
  });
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
