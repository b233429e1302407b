// The CeleryBroker for a worker, where the input shows it beyond doubt.
import type { BrokerSpec } from '../../../api/broker.ts';
import { describeProblems } from '../../../api/parse.ts';
import { schemeOf } from '../../../celery/broker-url.ts';
import { typeOfScheme } from '../../../brokers/table.ts';
import { brokerUrlProblem } from '../../../brokers/url.ts';
import { urlProblems } from '../../validate/broker-url.ts';
import { brokerHints } from './broker-hints.ts';
import { findSource, type NoSource, type Source } from './broker-source.ts';
import { specOf } from './broker-spec.ts';
import {
  Environment,
  isStored,
  plainText,
  shownText,
  type Piece,
  type Stored,
} from './environment.ts';
import type { Store } from './objects.ts';
import { notesOf } from './part.ts';
import type { Worker } from './recognise.ts';
import type { QueueTrigger } from './triggers.ts';

export interface BrokerOptions {
  follow?: boolean;
  /** Its $(NAME)s are the worker's variables. */
  brokerUrl?: string;
  /** More variables for it. */
  brokerSecret?: SecretVariable[];
}

export interface SecretVariable {
  variable: string;
  name: string;
  key: string;
}

export interface FoundBroker {
  spec: BrokerSpec;
  origin: string;
  notes: string[];
}

const HIDDEN = '\0';
const LOCAL = /^[\w+]+:\/\/(?:[^/]*@)?(?:localhost|127(?:\.\d+){3}|0\.0\.0\.0|\[::1])(?:[:/?;]|$)/i;
const NO_HOST = /^(?!sqs)[\w+]+:\/\/(?:[^/]*@)?(?::\d+)?(?:\/|$)/i;

export function findBroker(
  worker: Worker,
  triggers: QueueTrigger[],
  stores: Store[],
  options: BrokerOptions,
): FoundBroker | NoSource {
  const { environment } = worker;
  const { follow } = options;
  const source = givenSource(worker, stores, options) ?? findSource(worker, triggers);
  if (!source) {
    const lacks = new Set(triggers.flatMap((trigger) => trigger.lacks ?? []));
    const hints = [...brokerHints(worker, stores), ...lacks];
    return { unsure: ['its manifest does not show the broker URL', ...hints].join('; ') };
  }
  if ('unsure' in source) return source;
  const { origin } = source;
  const problem = problemWith(source.url);
  if (problem) return { unsure: `the broker URL in ${origin} ${problem}` };

  // A copy shows its broker as it shows its template. What follows a chart must not go stale.
  const copied = follow ? undefined : copyOfConfigMap(source.url);
  const url = copied === undefined ? source.url : [copied];
  const mayBeOverridden = environment.unseen.length > 0 && !isSetOnContainer(worker);
  const configures = source.isCelerys && !follow && copied === undefined && !mayBeOverridden;
  const text = shownText(url, HIDDEN).trim();
  const transportOptions = optionsFor(text, triggers);
  const spec = {
    ...specOf(url),
    ...(Object.keys(transportOptions).length > 0 && { transportOptions }),
    ...(!configures && { configureWorkers: false }),
  };
  const notes = notesOf(
    !configures &&
      "the workers keep the broker URL that their app works out, and the pool warns if that is not the CeleryBroker's",
    source.isInferred && `the URL is inferred from ${origin}; check it, or give --broker-url`,
    copied !== undefined && "the URL is a copy of the ConfigMap's; change both together",
    "if the app sets broker_transport_options, copy them to the CeleryBroker's transportOptions",
    ...urlNotes(spec, text, url, source),
  );
  return { spec, origin, notes };
}

function givenSource(
  { container, workload }: Worker,
  stores: Store[],
  { brokerUrl, brokerSecret = [] }: BrokerOptions,
): Source | undefined {
  if (brokerUrl === undefined) return undefined;
  const environment = new Environment(container, workload, stores);
  for (const { variable, name, key } of brokerSecret) {
    environment.set({ name: variable, valueFrom: { secretKeyRef: { name, key } } });
  }
  return { url: environment.resolve(brokerUrl), origin: '--broker-url', isCelerys: false };
}

function problemWith(url: Piece[]): string | undefined {
  const missing = url.flatMap((p) => (typeof p === 'object' && 'missing' in p ? p.missing : []));
  if (missing.length > 0)
    return `depends on ${missing.join(' and ')}, which the input does not show`;
  const problems = urlProblems(specOf(url));
  if (problems.length > 0) return `cannot be used: ${describeProblems(problems)}`;
  // A Secret in a repository or a rendered chart is often a placeholder, so it is not judged.
  const text = plainText(url);
  const problem = text === undefined ? undefined : brokerUrlProblem(text.trim());
  return problem && `cannot be used: ${problem}`;
}

function copyOfConfigMap(url: Piece[]): string | undefined {
  const text = url.length === 1 && isStored(url[0]) ? plainText(url) : undefined;
  return text && !/@|\$/.test(text) ? text : undefined;
}

/** The container's own variable wins over envFrom. */
function isSetOnContainer({ container, command }: Worker): boolean {
  const isOwn = container.env?.some(({ name }) => /^CELERY_BROKER(?:_URL)?$/.test(name));
  return Boolean(isOwn || command?.options.has('broker'));
}

function optionsFor(url: string, triggers: QueueTrigger[]): Record<string, string> {
  const scheme = /^\w+(?=:\/\/)/.exec(url)?.[0].toLowerCase();
  const fitting = triggers.filter(
    ({ type }) => !scheme || typeOfScheme(scheme)?.kedaTriggers.some((own) => own.type === type),
  );
  return Object.fromEntries(fitting.flatMap((trigger) => Object.entries(trigger.transportOptions)));
}

/** `text` may hold a secret, so it decides which notes there are and is never quoted. */
function urlNotes(spec: BrokerSpec, text: string, url: Piece[], source: Source): string[] {
  const scheme = /^[a-z][a-z0-9+]{0,63}:\/\//i.test(text) ? schemeOf(text) : undefined;
  const { region, master_name: master } = spec.transportOptions ?? {};
  const password = storedPassword(url);
  const isPlain = /^[-\w.~]*$/.test(password?.value ?? '?');
  return notesOf(
    /:\/\/[^/@]*:(?!\$\(\w+\)@)[^@]+@/.test(spec.url ?? '') &&
      'the broker URL holds credentials; move it to a Secret and use urlFrom',
    password &&
      !source.isCelerys &&
      !isPlain &&
      `${password.name} goes into the URL as it is; if it has any of / ? # ; % [ ], store a percent-encoded copy for the CeleryBroker`,
    (LOCAL.test(text) || NO_HOST.test(text)) &&
      "the broker is on localhost, which the operator cannot reach, and one in the pod goes with it; run the broker behind a Service, and put that in the CeleryBroker's URL",
    scheme !== undefined &&
      !typeOfScheme(scheme) &&
      'the operator cannot read this kind of broker, so the pool cannot see its queues or wake from zero',
    scheme === 'sentinel' && !master && 'set transportOptions.master_name on the CeleryBroker',
    scheme === 'gcpubsub' &&
      "the operator needs a Google identity for the subscriptions, and does not get the workers' or KEDA's; see docs/pubsub.md",
    scheme === 'sqs' && !region && 'set transportOptions.region on the CeleryBroker',
    scheme === 'sqs' &&
      !text.includes('@') &&
      "the operator needs AWS credentials for the queues, and does not get the workers' or KEDA's; see docs/sqs.md",
  );
}

function storedPassword(url: Piece[]): Stored | undefined {
  const piece = url.find(
    (_piece, index) =>
      /^[^/]*\/\/[^/@:]*:$/.test(shownText(url.slice(0, index), 'x')) &&
      shownText(url.slice(index + 1), '').startsWith('@'),
  );
  return isStored(piece) ? piece : undefined;
}
