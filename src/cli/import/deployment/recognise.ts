// Which container of a workload is a Celery worker, if any is.
import { POOL_LABEL } from '../../../api/names.ts';
import { kedaTrigger } from '../../../brokers/table.ts';
import { celeryCommand, type CeleryCommand } from '../../../manifests/celery-command.ts';
import { invocationsOf, programName, type Invocation } from '../../../manifests/invocations.ts';
import { Environment, plainText } from './environment.ts';
import { scalerOf, type Inputs } from './inputs.ts';
import { BUILD_FIRST } from './kustomize.ts';
import type { Container, Workload } from './objects.ts';
import { notesOf } from './part.ts';

export interface Worker {
  workload: Workload;
  container: Container;
  environment: Environment;
  /** Where the manifest shows one Celery command, and no other. */
  command?: CeleryCommand;
  /** The same with no variable filled in. */
  writtenCommand?: CeleryCommand;
  notes: string[];
}

export interface Choice {
  /** The user has said that this workload is a worker. */
  named: boolean;
  container?: string;
}

export interface LeftOut {
  leftOut: string;
  /** Nothing suggests that it has to do with Celery's workers. */
  isBystander?: boolean;
}

interface Reading {
  container: Container;
  environment: Environment;
  invocations: Invocation[];
  celery: CeleryCommand[];
  workers: CeleryCommand[];
}

const SAYS_WORKER = /worker|celeryd\b/i;
const SAYS_OTHER_ROLE =
  /(?:^|[^a-z]|celery|start|run)(beat|flower|scheduler|exporter|web(?:server)?|api|frontend)(?![a-z])/i;
const OTHER_PROGRAM =
  /^(?:gunicorn|uvicorn|hypercorn|daphne|uwsgi|granian|waitress-serve|runserver|flask|fastapi|nginx|httpd|node|npm|yarn|java|sidekiq|dramatiq|rq|rqworker|huey_consumer(?:\.py)?|arq|(?:redis|valkey|rabbitmq)-server)$/;

export function recognise(workload: Workload, inputs: Inputs, choice: Choice): Worker | LeftOut {
  const { metadata, spec } = workload;
  if (metadata.labels?.[POOL_LABEL]) return { leftOut: 'it belongs to a pool already' };
  const { containers } = spec.template.spec;
  if (!spec.selector && containers.some((container) => isPatch(container))) {
    return { leftOut: `it has no selector and no image. If it is a patch, ${BUILD_FIRST}` };
  }
  const readings = containers.map((container) => read(container, workload, inputs));
  const running = readings.filter(({ workers }) => workers.length > 0);
  const reading =
    choice.container === undefined
      ? (running[0] ?? likeliest(readings))
      : readings.find(({ container }) => container.name === choice.container);
  if (!reading) {
    const names = containers.map(({ name }) => name).join(', ');
    return { leftOut: `its containers are ${names}; name the worker's with --container` };
  }

  const { container, environment, workers } = reading;
  const several = severalWorkers(running);
  const take = `--workload ${metadata.name}`;
  if (several && !choice.named) {
    return {
      leftOut: `${several}; give each a workload of its own, or take it anyway with ${take}`,
    };
  }
  const objection = workers.length === 0 && objectionTo(reading, workload, inputs, choice);
  if (objection) return objection;

  const [command] = workers.length === 1 ? workers : [];
  const writtenCommand = invocationsOf(container, () => undefined)
    .map(celeryCommand)
    .find((other) => other?.subcommand === 'worker');
  const notes = notesOf(
    workers.length === 0 && `container "${container.name}" is taken to be the Celery worker`,
    several &&
      `${several}; tasks on the others' queues wait while it is at zero, and can be cut off`,
    ...companionNotes(reading, readings),
  );
  return { workload, container, environment, command, writtenCommand, notes };
}

function read(container: Container, workload: Workload, { stores }: Inputs): Reading {
  const environment = new Environment(container, workload, stores);
  const invocations = invocationsOf(container, (name) => plainText(environment.get(name)));
  const celery = invocations.flatMap((invocation) => celeryCommand(invocation) ?? []);
  const workers = celery.filter(({ subcommand }) => /^(?:worker|multi)$/.test(subcommand));
  return { container, environment, invocations, celery, workers };
}

function isPatch({ image, command, args }: Container): boolean {
  return !image && !command && !args;
}

function likeliest(readings: Reading[]): Reading | undefined {
  const hinted = readings.filter(saysWorker);
  return hinted.length === 1 ? hinted[0] : readings[0];
}

function severalWorkers(running: Reading[]): string | undefined {
  const workers = running.flatMap((reading) => reading.workers);
  const isMany = workers.some(({ repeated, subcommand }) => repeated || subcommand === 'multi');
  if (workers.length < 2 && !isMany) return undefined;
  const names = running.map(({ container }) => `"${container.name}"`).join(' and ');
  const where = running.length > 1 ? `containers ${names} run` : `container ${names} can run`;
  return `${where} more than one worker, and a pool counts and drains one in each pod`;
}

/** What else in the pod would now come and go with the pool's size. */
function companionNotes(own: Reading, readings: Reading[]): string[] {
  return readings.flatMap((reading) => {
    const { container, celery, workers, invocations } = reading;
    const programs = invocations.flatMap(({ words }) => words.slice(0, 3).map(programName));
    const isOther = reading !== own && workers.length === 0;
    const runsBeat =
      celery.some(({ subcommand }) => subcommand === 'beat') ||
      (isOther && /^beat$/i.test(otherRole(wordsOf(reading)) ?? ''));
    const isNamedWorker =
      programs.length === 0 && container.image === own.container.image && saysWorker(reading);
    return notesOf(
      runsBeat &&
        `container "${container.name}" runs beat, so each pod would send every task, and at zero none is sent; run beat by itself`,
      isOther &&
        celery.length === 0 &&
        (isNamedWorker || programs.some((word) => SAYS_WORKER.test(word))) &&
        `container "${container.name}" may run a worker too, whose queues the pool would not see; give it a workload of its own`,
    );
  });
}

/** A script or the image may start a worker. Undefined if there is reason to think so. */
function objectionTo(
  reading: Reading,
  workload: Workload,
  inputs: Inputs,
  { named }: Choice,
): LeftOut | undefined {
  const { name } = workload.metadata;
  const role = reading.celery.find(({ subcommand }) => /^(?:beat|flower)$/.test(subcommand));
  const beat = role?.subcommand === 'beat' ? '; keep it, or see import beat' : '';
  if (role) return { leftOut: `it runs celery ${role.subcommand}, not a worker${beat}` };
  if (named) return undefined;

  const bystander = (what: string): LeftOut => ({
    leftOut: `${what}; if it is a Celery worker, add --workload ${name}`,
    isBystander: true,
  });
  const words = reading.invocations.flatMap((invocation) => invocation.words.map(programName));
  const program = words.find((word) => OTHER_PROGRAM.test(word));
  if (program) return bystander(`it runs ${program}`);
  const other = otherRole([...wordsOf(reading), name]);
  if (other) return bystander(`it looks like ${other.toLowerCase()}`);

  const triggers = scalerOf(workload, inputs.scaledObjects)?.spec.triggers ?? [];
  if (triggers.some(({ type }) => kedaTrigger(type))) return undefined;
  const isHinted = saysWorker(reading) || /worker|celery/i.test(name);
  // Asking for it alone says that it is one. A database's StatefulSet may come with it.
  const peers = inputs.workloads.filter(
    ({ kind }) => kind === 'Deployment' || kind === workload.kind,
  );
  const isAlone =
    peers.length === 1 && (workload.kind === 'Deployment' || inputs.workloadCount === 1);
  if (isAlone && (isHinted || !reading.container.ports?.length)) return undefined;
  return isHinted
    ? {
        leftOut: `it may be a worker that a script or its image starts; to take it, add --workload ${name}`,
      }
    : bystander('no container runs "celery worker"');
}

/** The first that says either decides, so a script's name outweighs the workload's. */
function otherRole(words: string[]): string | undefined {
  const telling = words.find((word) => SAYS_WORKER.test(word) || SAYS_OTHER_ROLE.test(word)) ?? '';
  if (/[-_]with[-_]/i.test(telling)) return undefined;
  // So worker-beat is beat, and api-worker is a worker.
  return SAYS_OTHER_ROLE.exec(telling.split(SAYS_WORKER).at(-1) ?? '')?.[1];
}

function saysWorker(reading: Reading): boolean {
  return wordsOf(reading).some((word) => SAYS_WORKER.test(word));
}

function wordsOf({ invocations, container }: Reading): string[] {
  // The last command is the one that stays.
  const words = invocations.at(-1)?.words.filter((word) => !word.startsWith('-')) ?? [];
  return [...words.map(programName), container.name];
}
