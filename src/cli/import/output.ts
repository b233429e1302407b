import { type Command, InvalidArgumentError } from 'commander';
import { API_VERSION, GROUP } from '../../api/names.ts';
import { describeProblems } from '../../api/parse.ts';
import { scheduleKind } from '../../api/schedule.ts';
import { isTimeZone } from '../../calendar/time-zone.ts';
import { parseJson } from '../../json/json.ts';
import { objectName, outputOption } from '../options.ts';
import { formatManifests } from '../print-manifests.ts';
import { validateObject } from '../validate/object.ts';
import type { Entry, Imported, LeftOut } from './entry.ts';
import { objectNames } from './names.ts';

export interface ImportFlags {
  broker?: string;
  namespace?: string;
  timeZone?: string;
  suspend?: boolean;
  strict?: boolean;
  output: string;
}

const BEAT_NAME_ANNOTATION = `${GROUP}/beat-name`;

export function withImportOptions(command: Command): Command {
  return command
    .option('--broker <name>', 'the CeleryBroker to send to (default: default)', objectName)
    .option('-n, --namespace <name>', 'the namespace to write into the manifests', objectName)
    .option('--time-zone <zone>', 'the zone of times for which the source names none', timeZone)
    .option('--suspend', 'write every schedule as suspended, to try them beside beat')
    .option('--strict', 'exit with 1 if an entry is left out')
    .addOption(outputOption('yaml', 'json'));
}

/** Manifests go to standard output. All that differs from beat goes to standard error. */
export function printImport(entries: Entry[], notes: string[], flags: ImportFlags): void {
  const names = objectNames(entries.map(({ name }) => name));
  const manifests: object[] = [];
  const lines = notes.map((note) => `note: ${note}`);
  for (const [index, entry] of entries.entries()) {
    const result = 'problem' in entry ? entry : toManifest(entry, names[index] ?? '', flags);
    const label = JSON.stringify(entry.name);
    if ('problem' in result) {
      lines.push(`left out: ${label}: ${result.problem}`);
    } else {
      manifests.push(result.manifest);
      lines.push(...result.notes.map((note) => `note: ${label}: ${note}`));
    }
  }
  process.stdout.write(formatManifests(manifests, flags.output));
  console.error([...lines, `Imported ${manifests.length} of ${entries.length} entries`].join('\n'));
  if (flags.strict && manifests.length < entries.length) process.exitCode = 1;
}

function toManifest(
  entry: Imported,
  name: string,
  { broker, namespace, suspend }: ImportFlags,
): LeftOut | { manifest: object; notes: string[] } {
  const annotations = {
    [BEAT_NAME_ANNOTATION]: entry.name.slice(0, 1024).toWellFormed(),
    'kubernetes.io/description': entry.description?.slice(0, 16_384).toWellFormed(),
  };
  const draft = {
    apiVersion: API_VERSION,
    kind: scheduleKind.kind,
    metadata: { name, namespace, annotations },
    spec: { broker, ...entry.spec, ...(suspend && { suspend }) },
  };
  // Drops the fields that are undefined.
  const manifest = parseJson(JSON.stringify(draft)) as Record<string, unknown>;
  const problems = validateObject(manifest);
  if (problems.length > 0) return { name: entry.name, problem: describeProblems(problems) };
  return { manifest, notes: entry.notes };
}

function timeZone(text: string): string {
  if (isTimeZone(text)) return text;
  throw new InvalidArgumentError('Give an IANA time zone, such as Europe/Berlin.');
}
