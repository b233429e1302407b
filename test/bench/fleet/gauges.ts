// What the operator costs, as the kernel and the API server count it.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { Kube } from '../../../rig/kube/client.ts';

const TICKS_PER_SECOND = 100;
const ESTABLISHED = '01';

export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Resident now (VmRSS), or at the most (VmHWM). */
export function mebibytes(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)![1]) / 1024;
}

export function connectionsTo(pid: number, port: number): number {
  const open = new Set(readdirSync(`/proc/${pid}/fd`).map((fd) => target(`/proc/${pid}/fd/${fd}`)));
  return readFileSync(`/proc/${pid}/net/tcp`, 'utf8')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(
      ([, , remote = '', state]) =>
        state === ESTABLISHED && parseInt(remote.slice(-4), 16) === port,
    )
    .filter((fields) => open.has(`socket:[${fields[9]}]`)).length;
}

function target(link: string): string {
  try {
    return readlinkSync(link);
  } catch {
    return 'closed meanwhile';
  }
}

/** Writes by anyone to anything but a Lease, since the API server started. */
export async function apiWrites(kube: Kube): Promise<number> {
  const metrics: string = await kube.request('GET', '/metrics');
  return metrics
    .split('\n')
    .filter((line) => /^apiserver_request_total\{.*verb="(POST|PUT|PATCH|APPLY|DELETE)"/.test(line))
    .filter((line) => !line.includes('resource="leases"'))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
