// Options that several commands share.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { OBJECT_NAME_PATTERN, OPERATOR_NAME } from '../api/names.ts';
import { tryParseInstant } from '../calendar/instant.ts';
import { KubeClient } from '../kube/client.ts';
import type { ConnectionOptions } from '../kube/transport.ts';
import { tryParseDuration } from '../time/duration.ts';

export function collect(value: string, previous: string[] = []): string[] {
  return [...previous, value];
}

export function filesOption(): Option {
  return new Option(
    '-f, --filename <path>',
    'a file, a folder, or - for standard input; repeatable',
  )
    .argParser<string[] | undefined>(collect)
    .makeOptionMandatory();
}

/** The first format is the default. */
export function outputOption(...formats: [string, ...string[]]): Option {
  return new Option('-o, --output <format>', 'output format').choices(formats).default(formats[0]);
}

export function withConnectionOptions(command: Command): Command {
  return command
    .option('--kubeconfig <file>', "the kubeconfig (default: as kubectl, or the pod's own account)")
    .option('--context <name>', "the kubeconfig's context");
}

/** A client for a command that has those options. */
export function clientFor({ kubeconfig, context }: ConnectionOptions): KubeClient {
  return new KubeClient({ kubeconfig, context, fieldManager: `${OPERATOR_NAME}-cli` });
}

export function integerBetween(minimum: number, maximum: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= minimum && Number(text) <= maximum)
      return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${minimum} to ${maximum}.`);
  };
}

export function objectName(text: string): string {
  if (text.length <= 63 && OBJECT_NAME_PATTERN.test(text)) return text;
  throw new InvalidArgumentError('Give a Kubernetes name: lower-case letters, digits, - and .');
}

export function instant(text: string): number {
  const time = tryParseInstant(text);
  if (time !== undefined) return time;
  throw new InvalidArgumentError('Give a time with an offset, such as 2027-01-31T09:00:00Z.');
}

export function durationOfAtLeast(minimumMs: number): (text: string) => number {
  return (text) => {
    const milliseconds = tryParseDuration(text) ?? -1;
    if (milliseconds >= minimumMs) return milliseconds;
    throw new InvalidArgumentError(
      `Give a duration such as 15s, of at least ${minimumMs / 1000}s.`,
    );
  };
}
