// Celery's command line, read as Celery reads it.
import { programName, type Invocation } from './invocations.ts';
import { isKnown, startsUnknown } from './shell-words.ts';

export interface CeleryCommand extends Omit<Invocation, 'words'> {
  /** Such as worker or beat. */
  subcommand: string;
  /** By long name. The last one counts, and a switch has an empty value. */
  options: ReadonlyMap<string, string>;
  /** A variable stands where it could hold more options. */
  openEnded: boolean;
}

const SUBCOMMANDS = new Set(
  `worker beat flower multi events inspect control status purge call list result migrate report
   graph upgrade logtool amqp shell`.split(/\s+/),
);

// Celery 4 took its general options after the subcommand too, so there is one table.
const LONG_NAMES: Partial<Record<string, string>> = {
  A: 'app',
  b: 'broker',
  n: 'hostname',
  D: 'detach',
  S: 'statedb',
  l: 'loglevel',
  O: 'optimization',
  c: 'concurrency',
  P: 'pool',
  Q: 'queues',
  X: 'exclude-queues',
  I: 'include',
  B: 'beat',
  s: 'schedule',
  f: 'logfile',
};
const TAKES_VALUE = new Set(
  `app broker result-backend loader config workdir hostname statedb loglevel optimization
   prefetch-multiplier concurrency pool time-limit soft-time-limit max-tasks-per-child
   pool-start-method max-memory-per-child queues exclude-queues include heartbeat-interval autoscale
   schedule schedule-filename scheduler logfile pidfile uid gid umask executable`.split(/\s+/),
);

/** Also behind a wrapper, as in `tini -- celery`, `python -m celery` or `airflow celery`. */
export function celeryCommand({ words, ...invocation }: Invocation): CeleryCommand | undefined {
  // With Celery's options first, the image's entry point is celery.
  const starts = /^(?:-A|--app\b)/.test(words[0] ?? '') ? [0] : [];
  // The first may be a user's name, as in `gosu celery celery worker`.
  for (const [index, word] of words.entries()) {
    if (programName(word) === 'celery' && starts.length < 4) starts.push(index + 1);
  }
  for (const start of starts) {
    const { operands, ...read } = readOptions(words.slice(start));
    const subcommand = operands.find((word) => !startsUnknown(word)) ?? '';
    if (SUBCOMMANDS.has(subcommand)) return { ...invocation, ...read, subcommand };
  }
  return undefined;
}

/** An app's own command, such as `sentry run worker -Q mail`, which may mean what Celery would. */
export function workerLike({ words, ...invocation }: Invocation): CeleryCommand | undefined {
  if (!words.includes('worker')) return undefined;
  const { options, openEnded } = readOptions(words.slice(words.indexOf('worker') + 1));
  return { ...invocation, subcommand: 'worker', options, openEnded, doubtful: true };
}

/** Undefined unless every name can be told. */
export function queuesOf({ options }: CeleryCommand): string[] | undefined {
  const [taken, excluded] = ['queues', 'exclude-queues'].map((option) => {
    const value = options.get(option) ?? '';
    const isPlain = isKnown(value) && !/^[-=]|[\s$"'\\]/.test(value);
    return isPlain ? value.split(',').filter((name) => name !== '') : undefined;
  });
  const names = taken && excluded ? taken.filter((name) => !excluded.includes(name)) : [];
  return names.length === 0 ? undefined : [...new Set(names)];
}

function readOptions(words: string[]): {
  options: Map<string, string>;
  operands: string[];
  openEnded: boolean;
} {
  const options = new Map<string, string>();
  const operands: string[] = [];
  const rest = words.values();
  const next = (): string => rest.next().value ?? '';
  for (const word of rest) {
    const [, long, attached] = /^--([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (long !== undefined) {
      options.set(long, attached ?? (TAKES_VALUE.has(long) ? next() : ''));
    } else if (word.startsWith('-')) {
      // Switches run together, as in -EB, until one takes the rest as its value.
      for (let index = 1; index < word.length; index++) {
        const name = LONG_NAMES[word.charAt(index)] ?? word.charAt(index);
        options.set(name, TAKES_VALUE.has(name) ? word.slice(index + 1) || next() : '');
        if (TAKES_VALUE.has(name) || !isKnown(name)) break;
      }
    } else {
      operands.push(word);
    }
  }
  const openEnded = operands.some(startsUnknown) || ![...options.keys()].every(isKnown);
  return { options, operands, openEnded };
}
