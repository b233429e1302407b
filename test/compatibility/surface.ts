// What users can write against, read from a tree's own files and programs, one line for each thing.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { run } from '../../rig/processes.ts';
import { isObject } from '../../src/json/json.ts';

export interface Tree {
  root: string;
  /** The folder of its built programs. */
  bundle: string;
}

const read = ({ root }: Tree, path: string) => readFileSync(join(root, path), 'utf8');

function readAll(tree: Tree, pattern: string): any[] {
  return globSync(pattern, { cwd: tree.root }).map((path) => parse(read(tree, path)));
}

/** By the name of a kind and version, or `values` for the chart's. */
export function schemas(tree: Tree): Record<string, any> {
  const kinds = readAll(tree, 'crds/*.yaml').flatMap(({ spec }) =>
    spec.versions
      .filter(({ served }: any) => served)
      .map(({ name, schema }: any) => [`${spec.names.kind}/${name}`, schema.openAPIV3Schema]),
  );
  const values = JSON.parse(read(tree, 'charts/celery-operator/values.schema.json'));
  return { ...Object.fromEntries(kinds), values };
}

export function resourceNames(tree: Tree): string[] {
  return readAll(tree, 'crds/*.yaml').flatMap(({ metadata, spec: { names, scope, versions } }) =>
    [
      `is ${scope}`,
      ...[...names.shortNames, ...names.categories].map((name) => `answers to ${name}`),
      ...versions.flatMap(({ subresources, additionalPrinterColumns }: any) => [
        ...Object.entries(subresources).map(([name, paths]) => `/${name} ${JSON.stringify(paths)}`),
        ...additionalPrinterColumns.map(({ name }: any) => `has the column ${name}`),
      ]),
    ].map((fact) => `${metadata.name} ${fact}`),
  );
}

export function chartValues(tree: Tree): string[] {
  const flatten = (value: unknown, path: string): string[] =>
    isObject(value)
      ? [path, ...Object.entries(value).flatMap(([key, child]) => flatten(child, `${path}.${key}`))]
      : [`${path} = ${JSON.stringify(value)}`];
  return flatten(parse(read(tree, 'charts/celery-operator/values.yaml')), '');
}

/** Each command with its arguments, and each flag with its choices and default, as --help has them. */
export async function commands(tree: Tree, words: string[] = []): Promise<string[]> {
  const program = join(tree.bundle, 'celery-operator.js');
  const help = (await run([process.execPath, program, ...words, '--help'])).replaceAll(
    /\n {3,}/g,
    ' ',
  );
  const entries = (heading: string) =>
    new RegExp(`^${heading}:\n((?: .*\n)*)`, 'm').exec(help)?.[1]!.trim().split(/\n +/) ?? [];

  const facts = entries('Options').flatMap((entry) => {
    const [usage = '', description = ''] = entry.split(/ {2,}/);
    const flags = usage.match(/(?<=^| )-[\w-]+/g)!;
    const takes = usage.includes('<') ? ' VALUE' : '';
    const choices = /choices: ("[^"]*"(?:, "[^"]*")*)/.exec(description)?.[1]!.split(', ') ?? [];
    // One in words, such as "(default: all)", may be reworded.
    const byDefault = /default: ("[^"]*"|\d\w*)\)/.exec(description)?.[1];
    return [
      ...flags.map((flag) => flag + takes),
      ...choices.map((choice) => `${flags.at(-1)} takes ${choice}`),
      ...(byDefault === undefined ? [] : [`${flags.at(-1)} is by default ${byDefault}`]),
    ];
  });
  const operands = /^Usage: .*\[options\](.*)$/m.exec(help)![1]!.replaceAll(/\w+/g, 'ARGUMENT');
  const found = [operands.trim(), ...facts].map((fact) => [...words, fact].join(' ').trim());
  for (const entry of entries('Commands')) {
    const [name] = entry.split(' ');
    if (name !== 'help') found.push(...(await commands(tree, [...words, name!])));
  }
  return found;
}

export function packageCommands(tree: Tree): string[] {
  const { bin, scripts } = JSON.parse(read(tree, 'package.json'));
  return [...Object.keys(bin), ...Object.keys(scripts).map((name) => `npm run ${name}`)];
}

/** From the manual's tables, which another test holds to the code. */
export function metrics(tree: Tree): string[] {
  const row = /^\| `(\w+)` \| (counter|gauge|histogram) \| ([\w, ]*) \|/gm;
  return [...read(tree, 'docs/monitoring.md').matchAll(row)].flatMap(([, name, type, labels]) => [
    `${name} is a ${type}`,
    ...(labels!.match(/\w+/g) ?? []).map((label) => `${name} has the label ${label}`),
  ]);
}

export function alertsAndDashboards(tree: Tree): string[] {
  const { groups } = parse(read(tree, 'deploy/monitoring/alerts.yaml'));
  return [
    ...groups.flatMap(({ rules }: any) => rules.map(({ alert }: any) => `alert ${alert}`)),
    ...readAll(tree, 'deploy/monitoring/dashboards/*.json').map(({ uid }) => `dashboard ${uid}`),
  ];
}

export async function sidecarRoutes({ root }: Tree): Promise<string[]> {
  const { SIDECAR_PORT, SIDECAR_ROUTES } = await import(join(root, 'src/protocol/pod.ts'));
  return Object.values<string>(SIDECAR_ROUTES).map((route) => `:${SIDECAR_PORT}${route}`);
}
