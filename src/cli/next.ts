import { Command } from 'commander';
import { describeProblems } from '../api/parse.ts';
import { scheduleKind } from '../api/schedule.ts';
import { createCalendar, slotsBetween } from '../calendar/calendar.ts';
import { formatInstant } from '../calendar/instant.ts';
import { isObject } from '../json/json.ts';
import { describeObject, type Manifest, readManifests } from './manifests.ts';
import { filesOption, instant, integerBetween, outputOption } from './options.ts';
import { validateObject, validSpec } from './validate/object.ts';

interface NextFlags {
  filename: string[];
  from?: number;
  count: number;
  output: string;
}

interface Preview {
  name: string;
  suspended: boolean;
  slots: string[];
}

export function nextCommand(): Command {
  return new Command('next')
    .description("print a schedule's coming slots, before jitter, without a cluster")
    .argument('[name]', 'one of the schedules in the files (default: all)')
    .addOption(filesOption())
    .option('--from <time>', 'the slots after this RFC 3339 time (default: now)', instant)
    .option('--count <n>', 'how many', integerBetween(1, 100_000), 10)
    .addOption(outputOption('text', 'json'))
    .action(next);
}

async function next(name: string | undefined, flags: NextFlags): Promise<void> {
  const schedules = (await readManifests(flags.filename)).filter(
    ({ object }) =>
      object.kind === scheduleKind.kind && (name ?? nameOf(object)) === nameOf(object),
  );
  if (schedules.length === 0) {
    const which = name === undefined ? '' : ` named ${name}`;
    throw new Error(`${flags.filename.join(', ')}: found no ${scheduleKind.kind}${which}`);
  }
  const from = flags.from ?? Date.now();
  const previews = schedules.map((manifest) => preview(manifest, from, flags.count));
  if (flags.output === 'json') {
    console.log(JSON.stringify(previews, undefined, 2));
    return;
  }
  for (const { name, suspended, slots } of previews) {
    if (suspended) console.error(`note: ${name} is suspended, so it sends none of its slots`);
    if (slots.length === 0) console.error(`note: ${name} has no slot after ${formatInstant(from)}`);
    const label = previews.length > 1 ? ` ${name}` : '';
    process.stdout.write(slots.map((slot) => `${slot}${label}\n`).join(''));
  }
}

function preview({ file, line, object }: Manifest, from: number, count: number): Preview {
  const problems = validateObject(object);
  if (problems.length > 0) {
    throw new Error(`${file}:${line}: ${describeObject(object)}: ${describeProblems(problems)}`);
  }
  const spec = validSpec(scheduleKind, object);
  const slots = slotsBetween(createCalendar(spec), from).take(count).map(formatInstant).toArray();
  return { name: nameOf(object), suspended: spec.suspend, slots };
}

function nameOf({ metadata }: Record<string, unknown>): string {
  return isObject(metadata) && typeof metadata.name === 'string' ? metadata.name : '';
}
