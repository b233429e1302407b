// A real cgroup for a local process, with limits as a container would have.
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MissingRequirement } from '../../rig/progress.ts';
import { waitFor } from '../../rig/wait.ts';

const ROOT = '/sys/fs/cgroup';
const PERIOD_MICROSECONDS = 100_000;

export interface Limits {
  mebibytes?: number;
  cores?: number;
  processes?: number;
}

export type Cgroup = ReturnType<typeof createCgroup>;

export function createCgroup({ mebibytes, cores, processes }: Limits) {
  if (process.getuid?.() !== 0) throw new MissingRequirement('Only root can make a cgroup.');
  const isVersion2 = existsSync(join(ROOT, 'cgroup.controllers'));
  const name = `celery-operator-test-${randomUUID().slice(0, 8)}`;
  // Version 2 lets no cgroup that has processes of its own limit those below it.
  const folderOf = (controller: string) =>
    isVersion2 ? join(ROOT, name) : join(ROOT, controller, ownPath(controller), name);
  const folders = [...new Set(['memory', 'cpu', 'cpuacct', 'pids'].map(folderOf))];
  if (isVersion2) writeFileSync(join(ROOT, 'cgroup.subtree_control'), '+memory +cpu +pids');
  for (const folder of folders) mkdirSync(folder, { recursive: true });

  const pathOf = (file: string) => join(folderOf(file.split('.')[0]!), file);
  const set = (file: string, value: string | number) => writeFileSync(pathOf(file), String(value));
  if (mebibytes) {
    set(isVersion2 ? 'memory.max' : 'memory.limit_in_bytes', mebibytes * 2 ** 20);
    const noSwap = isVersion2 ? 'memory.swap.max' : 'memory.swappiness';
    if (existsSync(pathOf(noSwap))) set(noSwap, 0);
  }
  // As the kubelet sets it.
  if (isVersion2) set('memory.oom.group', 1);
  if (cores) set(isVersion2 ? 'cpu.max' : 'cpu.cfs_quota_us', cores * PERIOD_MICROSECONDS);
  if (processes) set('pids.max', processes);

  const figure = (file: string, label: string) =>
    Number(new RegExp(`^${label} (\\d+)$`, 'm').exec(readFileSync(pathOf(file), 'utf8'))![1]);
  const enter = folders.map((folder) => `echo $$ >${folder}/cgroup.procs`).join(' && ');
  return {
    /** Goes before a command. */
    launcher: ['/bin/sh', '-c', `${enter} && exec "$@"`, 'sh'],
    isVersion2,
    processes: () =>
      readFileSync(join(folderOf('pids'), 'cgroup.procs'), 'utf8').match(/\d+/g) ?? [],
    outOfMemoryKills: () => figure(isVersion2 ? 'memory.events' : 'memory.oom_control', 'oom_kill'),
    heapMebibytes: () => figure('memory.stat', isVersion2 ? 'anon' : 'total_rss') / 2 ** 20,
    async [Symbol.asyncDispose]() {
      for (const folder of folders) {
        await waitFor('the cgroup to empty', () => {
          if (existsSync(folder)) rmdirSync(folder);
          return true;
        });
      }
    },
  };
}

function ownPath(controller: string): string {
  const lines = readFileSync('/proc/self/cgroup', 'utf8').split('\n');
  const fields = lines.map((line) => line.split(':'));
  const path = fields.find(([, names]) => names?.split(',').includes(controller))?.[2] ?? '';
  // In a container the mount begins there.
  return existsSync(join(ROOT, controller, path)) ? path : '';
}
