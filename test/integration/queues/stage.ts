import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../../rig/paths.ts';
import { waitFor } from '../../../rig/wait.ts';
import { declare as declareSchema } from '../../../src/api/queue-declare.ts';
import { openBroker } from '../../../src/brokers/open.ts';
import type { Options } from '../../../src/brokers/transport-options.ts';
import { declarationOf } from '../../../src/controllers/queue/declaration.ts';
import type { QueueDepth } from '../../../src/protocol/queue-depth.ts';
import {
  DIRECTIVES_FILE,
  DIRECTIVES_FILE_VARIABLE,
  type QueueDirectives,
} from '../../../src/protocol/queue-directives.ts';
import { systemClock } from '../../../src/time/clock.ts';
import type { PodOptions } from '../worker/pod.ts';
import { setStage, type StageOptions, type Variant } from '../worker/stage.ts';

/** From the fields of a CeleryQueue's spec.declare. */
export function declaration(name: string, declare: object = {}) {
  return declarationOf(name, declareSchema.parse(declare));
}

/** The operator's side of a broker. */
export function connect(url: string, transportOptions: Options = {}) {
  const broker = openBroker({ url, transportOptions, clock: systemClock });
  const depth = async (queue: string) =>
    (await broker.readDepths([queue])).get(queue) as QueueDepth;
  return {
    broker,
    topology: broker.topology!,
    depth,
    waitForReady: (queue: string, ready: number) =>
      waitFor(`${ready} tasks in ${queue}`, async () => (await depth(queue)).ready === ready, {
        timeoutMs: 60_000,
      }),
    [Symbol.asyncDispose]: () => broker.close(),
  };
}

/** The file that the kubelet would keep up to date in each pod. */
export function directivesFile() {
  const folder = temporaryFolder('queues');
  const path = join(folder, DIRECTIVES_FILE);
  return {
    env: { [DIRECTIVES_FILE_VARIABLE]: path },
    write(text: string) {
      writeFileSync(`${path}.new`, text);
      renameSync(`${path}.new`, path);
    },
    [Symbol.dispose]: () => rmSync(folder, { recursive: true, force: true }),
  };
}

/** A worker stage whose pods follow declarations and pauses. */
export async function setQueueStage(variant: Variant, options?: StageOptions) {
  await using parts = new AsyncDisposableStack();
  const stage = parts.use(await setStage(variant, options));
  const operator = parts.use(
    connect(stage.brokerUrl, options?.settings?.broker_transport_options as Options),
  );
  const file = parts.use(directivesFile());
  const owned = parts.move();
  const directives: QueueDirectives = { definitions: [], paused: [] };
  return {
    ...stage,
    ...operator,
    file,
    async declare(name: string, fields?: object) {
      const wanted = declaration(name, fields);
      const objection = await operator.topology.declare(wanted);
      if (objection) throw new Error(objection.message);
      directives.definitions.push(wanted.definition);
      file.write(JSON.stringify(directives));
    },
    pause(...queues: string[]) {
      directives.paused = queues;
      file.write(JSON.stringify(directives));
    },
    pod: (more: Partial<PodOptions> = {}) =>
      stage.pod({ ...more, env: { ...file.env, ...more.env } }),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
