// Where the machine's CPU time goes, by program.
import { readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** By command line. The first that matches counts. */
const PROGRAMS = {
  Sidecars: /\/app\/sidecar\.js/,
  Operator: /celery-operator\.js/,
  Workers: /celery -A ledger_app\S* worker/,
  'Container runtime': /^\S*(containerd|runc)/,
  Kubelet: /^\S*kubelet /,
  'Control plane': /^\S*(etcd|kube-[a-z-]+) /,
};

export const PROGRAM_NAMES = [...Object.keys(PROGRAMS), 'Other'];

/** By process id. A process's time includes that of its children that have ended. */
function snapshot(): Map<string, { program: string; ticks: number }> {
  const processes = new Map<string, { program: string; ticks: number }>();
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    try {
      const command = readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ');
      const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
      const times = stat
        .slice(stat.lastIndexOf(')') + 2)
        .split(' ')
        .slice(11, 15);
      const [program = 'Other'] = Object.entries(PROGRAMS).find(([, p]) => p.test(command)) ?? [];
      processes.set(pid, { program, ticks: times.reduce((sum, time) => sum + Number(time), 0) });
    } catch {
      // It has ended meanwhile.
    }
  }
  return processes;
}

/** Returns a function that gives the CPU-seconds that each program has used since. */
export function startCpuProfile(): () => Record<string, number> {
  const before = snapshot();
  return () => {
    const seconds = Object.fromEntries(PROGRAM_NAMES.map((name) => [name, 0]));
    for (const [pid, { program, ticks }] of snapshot()) {
      seconds[program]! += (ticks - (before.get(pid)?.ticks ?? 0)) / TICKS_PER_SECOND;
    }
    return seconds;
  };
}
