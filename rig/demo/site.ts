// One namespace of one context, reached through kubectl, which can read any kubeconfig.
import type { KubeObject } from '../kube/client.ts';
import { attempt, type RunOptions } from '../processes.ts';
import { MissingRequirement } from '../progress.ts';
import { waitFor } from '../wait.ts';

export interface SiteOptions extends Pick<RunOptions, 'cwd' | 'env'> {
  context: string;
  namespace: string;
  /** No command starts once it has aborted. One under way ends, so that its effect is known. */
  signal?: AbortSignal;
}

export class Site {
  readonly context: string;
  readonly namespace: string;
  readonly #options: SiteOptions;

  constructor(options: SiteOptions) {
    this.context = options.context;
    this.namespace = options.namespace;
    this.#options = options;
  }

  /** What points kubectl, or its plugin, here. */
  get flags(): string[] {
    return [`--context=${this.context}`, `--namespace=${this.namespace}`];
  }

  /** Returns stdout. A failure is told in the program's own words. */
  async run(command: string[], input?: string): Promise<string> {
    const { cwd, env, signal } = this.#options;
    signal?.throwIfAborted();
    const options = { cwd, env, input, untied: true, timeoutMs: 60_000 };
    const { code, stdout, stderr } = await attempt(command, options);
    if (code === 0) return stdout;
    throw new MissingRequirement(`${command.join(' ')} failed:\n${stderr.trim()}`);
  }

  kubectl(args: string[], input?: string): Promise<string> {
    // A busy API server can take half a minute over the first OpenAPI document that it is asked for.
    return this.run(['kubectl', ...this.flags, '--request-timeout=55s', ...args], input);
  }

  /** What `kubectl get` finds, which may be nothing. */
  async get(...args: string[]): Promise<KubeObject[]> {
    const found = await this.kubectl(['get', ...args, '--ignore-not-found', '--output=json']);
    if (found.trim() === '') return [];
    const object = JSON.parse(found);
    return object.items ?? [object];
  }

  async create(...items: KubeObject[]): Promise<void> {
    await this.kubectl(['create', '-f', '-'], asList(items));
  }

  /** As `waitFor`. When time runs out, it shows the pods and warnings, which clean-up will take. */
  async waitFor<T>(
    description: string,
    check: () => Promise<T | false>,
    { timeoutMs = 300_000, intervalMs = 500 } = {},
  ): Promise<T> {
    const { signal } = this.#options;
    try {
      return await waitFor(description, check, { timeoutMs, intervalMs, signal });
    } catch (error) {
      signal?.throwIfAborted();
      const shown = await Promise.all(
        [['pods'], ['events', '--field-selector=type=Warning']].map((args) =>
          this.kubectl(['get', ...args]).catch(() => ''),
        ),
      );
      throw new MissingRequirement([(error as Error).message, ...shown].join('\n').trim());
    }
  }
}

export function asList(items: KubeObject[]): string {
  return JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
}

export function hasCondition(object: KubeObject, wanted: string): boolean {
  const conditions: KubeObject[] = object.status?.conditions ?? [];
  return conditions.some(({ type, status }) => type === wanted && status === 'True');
}
