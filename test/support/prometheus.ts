import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { requirePackages } from '../../rig/packages.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { attempt, Process, type RunOptions } from '../../rig/processes.ts';
import { waitFor } from '../../rig/wait.ts';
import { freePort } from './ports.ts';

export async function promtool(args: string[], options?: RunOptions) {
  await requirePackages('prometheus');
  const { code, stdout, stderr } = await attempt(['promtool', ...args], options);
  return { code, output: stdout + stderr };
}

/** What `promtool check metrics` finds, a line each. */
export async function lintMetrics(text: string): Promise<string[]> {
  const { output } = await promtool(['check', 'metrics'], { input: text });
  return output.split('\n').filter((line) => line !== '');
}

/** The samples of a scrape whose name is this, and whose labels include these. */
export function samplesIn(text: string, name: string, wanted: Record<string, string> = {}) {
  return text
    .split('\n')
    .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
    .map((line) => {
      const pairs = [...line.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, label, value]) => [
        label,
        value!.replaceAll(/\\(.)/g, (_, escaped) => (escaped === 'n' ? '\n' : escaped)),
      ]);
      return { labels: Object.fromEntries(pairs), value: Number(line.split(' ').at(-1)) };
    })
    .filter(({ labels }) => Object.entries(wanted).every(([key, value]) => labels[key] === value));
}

/** Undefined when there is no such series. */
export function sumIn(text: string, name: string, wanted?: Record<string, string>) {
  const samples = samplesIn(text, name, wanted);
  return samples.length > 0 ? samples.reduce((sum, { value }) => sum + value, 0) : undefined;
}

export async function startPrometheus(config: object) {
  await requirePackages('prometheus');
  const folder = temporaryFolder('prometheus');
  const address = `127.0.0.1:${await freePort()}`;
  writeFileSync(join(folder, 'prometheus.yaml'), JSON.stringify(config));
  const server = new Process([
    'prometheus',
    `--config.file=${join(folder, 'prometheus.yaml')}`,
    `--storage.tsdb.path=${join(folder, 'data')}`,
    `--web.listen-address=${address}`,
  ]);
  const startedAt = Math.floor(Date.now() / 1000);

  async function api(path: string, parameters: Record<string, string> = {}): Promise<any> {
    const url = `http://${address}/api/v1/${path}?${new URLSearchParams(parameters).toString()}`;
    const answer: any = await (await fetch(url, { signal: AbortSignal.timeout(30_000) })).json();
    if (answer.status !== 'success') throw new Error(`${answer.error}\n${parameters.query}`);
    return answer.data;
  }

  async function dispose(): Promise<void> {
    await server.kill();
    rmSync(folder, { recursive: true, force: true });
  }

  const patiently = { timeoutMs: 90_000, intervalMs: 500, signal: server.ended };
  const prometheus = {
    api,
    /** The values now. */
    now: async (query: string): Promise<number[]> =>
      (await api('query', { query })).result.map(({ value }: any) => Number(value[1])),
    /** Every value since the start, a second apart. */
    async ever(query: string): Promise<number[]> {
      const range = { start: `${startedAt}`, end: `${Date.now() / 1000}`, step: '1' };
      const { result } = await api('query_range', { query, ...range });
      return result.flatMap(({ values }: any) => values.map(([, value]: any) => Number(value)));
    },
    waitForData: (query: string) =>
      waitFor(`data from ${query}`, async () => (await prometheus.now(query))[0], patiently),
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
  await prometheus.waitForData('vector(1)').catch(async (error) => {
    await dispose();
    throw error;
  });
  return prometheus;
}
