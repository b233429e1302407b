// Brokers with real workers, shared by the tests of one file. Each test has a namespace of its
// own, and tells its runs from the others' by their argument.
import { afterAll, beforeAll, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { open } from '../../integration/brokers/support.ts';
import { send } from '../../integration/schedules/support.ts';
import { type BrokerKind, freshBroker } from '../../support/brokers/index.ts';
import type { Manifest, Namespace } from '../../support/kube/namespace.ts';
import { type Ledger, startLedger } from '../../support/ledger.ts';
import { freshNamespace } from '../../support/operator.ts';
import { startWorker } from '../../support/worker.ts';
import { brokerManifest } from '../manifests.ts';

export const KIND = 'CelerySchedule';

export const iso = (time: number) => new Date(time).toISOString().replace('.000Z', 'Z');

export function scheduleManifest(name: string, spec: Record<string, unknown>): Manifest {
  return { kind: KIND, metadata: { name }, spec };
}

export function waitForStatus(namespace: Namespace, name: string, check: (status: any) => unknown) {
  const isCurrent = ({ metadata, status }: any) =>
    status?.observedGeneration === metadata.generation && check(status);
  return namespace.waitForObject(KIND, name, isCurrent).then(({ status }) => status);
}

export type Scene = Awaited<ReturnType<ReturnType<typeof useStage>>>;

/** Call it at the top of a file. It returns the function that gives a test its scene. */
export function useStage(...kinds: BrokerKind[]) {
  const resources = new AsyncDisposableStack();
  const urls = new Map<BrokerKind, string>();
  let ledger: Ledger;
  beforeAll(async () => {
    ledger = resources.use(await startLedger());
    const start = async (kind: BrokerKind) => {
      const { url } = resources.use(await freshBroker(kind));
      resources.use(await startWorker({ brokerUrl: url, ledger, args: ['--pool=solo'] }));
      urls.set(kind, url);
    };
    await Promise.all(kinds.map(start));
  });
  afterAll(() => resources.disposeAsync());

  return async (context: TestContext, kind: BrokerKind = kinds[0]!) => {
    const namespace = await freshNamespace();
    const url = urls.get(kind)!;
    await namespace.apply(brokerManifest({ url }));
    context.onTestFailed(async () => console.error(await namespace.describe()));
    const tag = (name: string) => `${namespace.name}/${name}`;
    const started = async (name: string) =>
      (await ledger.entries('start')).filter(({ args }) => args === `('${tag(name)}',)`);
    return {
      namespace,
      url,
      ledger,
      create: (name: string, spec: object, task: object = {}) =>
        namespace.apply(
          scheduleManifest(name, {
            ...spec,
            task: { name: 'describe', args: [tag(name)], ...task },
          }),
        ),
      edit: (name: string, spec: object) => namespace.patch(KIND, name, { spec }),
      status: (name: string, check: (status: any) => unknown = () => true) =>
        waitForStatus(namespace, name, check),
      waitForRuns: (name: string, count: number) =>
        waitFor(
          `${count} runs of ${name}`,
          async () => {
            const runs = await started(name);
            return runs.length >= count && runs;
          },
          { timeoutMs: 90_000 },
        ),
      /** The slots of all that has been sent so far, in the order in which the worker ran them. */
      async slotsRun(name: string): Promise<string[]> {
        for (const brokerUrl of urls.values()) {
          await using broker = open(brokerUrl);
          await ledger.waitForEnds([await send(broker, {})]);
        }
        return (await started(name)).map(({ slot }) => slot as string);
      },
      taskIds: async (name: string) => (await started(name)).map(({ id }) => id),
    };
  };
}
