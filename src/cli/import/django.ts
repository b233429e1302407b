import { Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../support/errors.ts';
import { displayName, expandPaths, FileError, readTextFile } from '../files.ts';
import { collect } from '../options.ts';
import { DjangoDump } from './django-dump.ts';
import { importDump } from './django-entries.ts';
import { type ImportFlags, printImport, withImportOptions } from './output.ts';
import { type AppFlags, askApp, withAppOptions } from './python.ts';

interface DjangoFlags extends ImportFlags, Partial<AppFlags> {
  filename: string[];
  tzAware?: boolean;
  encoding?: string;
}

export function importDjangoCommand(): Command {
  const command = new Command('django')
    .description('write CelerySchedules for a dump of django-celery-beat')
    .requiredOption(
      '-f, --filename <path>',
      'the output of "manage.py dumpdata django_celery_beat", a folder of such files, or - for standard input; repeatable',
      collect,
    )
    .addOption(
      new Option('--tz-aware <value>', 'DJANGO_CELERY_BEAT_TZ_AWARE, in place of -A').argParser(
        trueOrFalse,
      ),
    )
    .option('--encoding <name>', 'for a dump that is not Unicode, such as windows-1252', encoding);
  const app = new Option('-A, --app <app>', 'the Celery app, to apply its routes; it is loaded');
  return withImportOptions(withAppOptions(command, app)).action(importDjango);
}

async function importDjango(flags: DjangoFlags): Promise<void> {
  const { app, python, timeZone, tzAware } = flags;
  if (python !== undefined && app === undefined) throw new Error('--python needs -A');
  const unread: string[] = [];
  const context = { dump: await readDump(flags, unread), now: Date.now(), timeZone, tzAware };
  const router =
    app === undefined ? undefined : (calls: string[]) => askApp({ app, python }, calls);
  const { entries, notes } = await importDump(context, router);
  printImport(entries, [...unread, ...notes], flags);
}

async function readDump(flags: DjangoFlags, notes: string[]): Promise<DjangoDump> {
  const { filename: paths, encoding } = flags;
  const dump = new DjangoDump();
  const found = await expandPaths(paths, /\.(jsonl?|ya?ml|xml|gz|bz2|xz|zip)$/i);
  const files = found.filter((file) => paths.includes(file) || /\.jsonl?$/i.test(file));
  for (const file of found.filter((one) => !files.includes(one))) {
    notes.push(`${file} was not read: in a folder, only .json and .jsonl files are`);
  }
  const all = paths.map(displayName).join(', ');
  if (files.length === 0) throw new FileError(all, 'found no .json or .jsonl file');
  for (const file of files) {
    const name = displayName(file);
    const content = await readTextFile(file, encoding).catch(suggestEncoding);
    blaming(name, () => dump.add(content, name));
  }
  return blaming(all, () => dump.assertOurs());
}

function blaming<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new FileError(file, messageOf(error));
  }
}

/** On Windows, dumpdata -o writes in the system's code page. */
function suggestEncoding(error: unknown): never {
  if (!(error instanceof FileError) || !error.problem.includes('not valid')) throw error;
  throw new FileError(error.file, `${error.problem}, or name its code page with --encoding`);
}

function trueOrFalse(text: string): boolean {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  throw new InvalidArgumentError('Give true or false.');
}

function encoding(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new InvalidArgumentError('Give an encoding such as windows-1252, cp1251 or shift_jis.');
  }
}
