// Where a worker's broker URL comes from.
import { isDeepStrictEqual } from 'node:util';
import { typeOfUrl } from '../../../brokers/table.ts';
import { brokerUrlProblem } from '../../../brokers/url.ts';
import { UNKNOWN, withReferences } from '../../../manifests/shell-words.ts';
import { fromParts } from './broker-parts.ts';
import { knownText, shownText, type Environment, type Piece } from './environment.ts';
import type { Worker } from './recognise.ts';
import type { QueueTrigger } from './triggers.ts';

export interface Source {
  url: Piece[];
  /** For notes, such as "the variable BROKER_URL". */
  origin: string;
  /** Setting CELERY_BROKER_URL to it is known to change nothing. */
  isCelerys: boolean;
  /** It is not a URL that the worker is seen to be given. */
  isInferred?: boolean;
}

export interface NoSource {
  unsure: string;
}

/** In the order in which Celery prefers them. The second is its -b option. */
const CELERYS_VARIABLES = ['CELERY_BROKER_READ_URL', 'CELERY_BROKER', 'CELERY_BROKER_URL'];
const APPS_VARIABLE = /(?:^|_)(?:BROKER_+(?:URL|URI|DSN)|CELERY_+BROKER)$/i;
const OTHER_SYSTEM = /KAFKA|MQTT|NATS|PACT|PULSAR|STOMP|FLOWER|DRAMATIQ|TASKIQ|TEST/i;

export function findSource(
  worker: Worker,
  triggers: QueueTrigger[],
): Source | NoSource | undefined {
  const { environment } = worker;
  return (
    fromCommand(worker) ??
    fromCelerysVariable(environment) ??
    fromAppsVariable(environment) ??
    fromTriggers(triggers) ??
    fromParts(environment)
  );
}

function fromCommand({ command, writtenCommand, environment }: Worker): Source | undefined {
  const settings = [
    { origin: "the command's -b option", read: (from = command) => from?.options.get('broker') },
    ...CELERYS_VARIABLES.map((name) => ({
      origin: `the ${name} that the command sets`,
      read: (from = command) => from?.assigned.get(name),
    })),
  ];
  for (const [index, { origin, read }] of settings.entries()) {
    if (!read()) continue;
    // As it is written, so that what a ConfigMap holds stays a reference.
    const text = withReferences(read(writtenCommand) ?? UNKNOWN) ?? withReferences(read() ?? '');
    const url = text === undefined ? [{ missing: "the shell's work" }] : environment.resolve(text);
    return { url, origin, isCelerys: index === 0 };
  }
  return undefined;
}

function fromCelerysVariable(environment: Environment): Source | undefined {
  const name = CELERYS_VARIABLES.find(
    (candidate) =>
      environment.has(candidate) && (candidate.endsWith('URL') || mayBeUrl(candidate, environment)),
  );
  return name === undefined ? undefined : fromVariable(name, environment);
}

function fromAppsVariable(environment: Environment): Source | NoSource | undefined {
  const all = environment.names.filter(
    (name) => APPS_VARIABLE.test(name) && !OTHER_SYSTEM.test(name) && mayBeUrl(name, environment),
  );
  const names = all.some(saysCelery) ? all.filter(saysCelery) : all;
  const [first, ...others] = names.map((name) => fromVariable(name, environment));
  if (!first || others.every(({ url }) => isSame(url, first.url))) return first;
  return { unsure: `the variables ${names.join(' and ')} could each be the broker's URL` };
}

function fromVariable(name: string, environment: Environment): Source {
  const isCelerys = /^(?:CELERY_BROKER|(?:CELERY_)?BROKER_URL)$/.test(name);
  return { url: environment.get(name) ?? [], origin: `the variable ${name}`, isCelerys };
}

function fromTriggers(triggers: QueueTrigger[]): Source | NoSource | undefined {
  const [first, ...others] = triggers.flatMap(({ url, type }) => (url ? { url, type } : []));
  if (!first) return undefined;
  if (!others.every(({ url }) => isSame(url, first.url))) {
    return { unsure: "KEDA's triggers name more than one broker" };
  }
  const origin = `KEDA's ${first.type} trigger`;
  return { url: first.url, origin, isCelerys: false, isInferred: true };
}

function mayBeUrl(name: string, environment: Environment): boolean {
  const pieces = environment.get(name) ?? [];
  const scheme = /^[\w+]+:\/\//.exec(shownText(pieces, '\0').trim())?.[0];
  if (scheme === undefined) return knownText(pieces) === undefined;
  const isKombus =
    typeOfUrl(scheme) !== undefined || brokerUrlProblem(`${scheme}host`) === undefined;
  return isKombus && !scheme.includes('kafka');
}

function saysCelery(name: string): boolean {
  return /celery/i.test(name);
}

function isSame(a: Piece[], b: Piece[]): boolean {
  const unnamed = (pieces: Piece[]): unknown =>
    knownText(pieces) ??
    pieces.map((piece) => (typeof piece === 'string' ? piece : { ...piece, name: '' }));
  return isDeepStrictEqual(unnamed(a), unnamed(b));
}
