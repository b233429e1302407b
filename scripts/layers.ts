// Which folder of src may import which, as rules for the linter. The probe's are in pyproject.toml.
import { globSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { OxlintOverride } from 'oxlint';

const SRC = join(import.meta.dirname, '../src');

const BASE = ['support', 'json'];
const BELOW_FLEET = [
  ...BASE,
  'time',
  'protocol',
  'reasons',
  'telemetry',
  'calendar',
  'celery',
  'api',
  'scaling',
  'releases',
  'manifests',
  'brokers',
  'kube',
];

interface Layer {
  imports: string[];
  /** Those of CONFINED_LIBRARIES that it may use. */
  libraries?: string[];
  /** It does no I/O. */
  pure?: true;
}

const LAYERS: Record<string, Layer> = {
  support: { imports: BASE },
  json: { imports: BASE },
  time: { imports: BASE },
  protocol: { imports: BASE },
  reasons: { imports: BASE, pure: true },
  telemetry: { imports: BASE, libraries: ['winston', 'prom-client'] },
  calendar: { imports: [...BASE, 'time'], pure: true },
  celery: { imports: [...BASE, 'time', 'protocol'], pure: true },
  scaling: { imports: [...BASE, 'time', 'protocol', 'calendar'], pure: true },
  releases: { imports: [...BASE, 'protocol'], pure: true },
  api: { imports: [...BASE, 'time', 'protocol', 'calendar', 'celery'], libraries: ['zod'] },
  manifests: {
    imports: [...BASE, 'time', 'protocol', 'celery', 'api'],
    libraries: ['@kubernetes/client-node'],
    pure: true,
  },
  brokers: { imports: [...BASE, 'time', 'protocol', 'reasons', 'telemetry', 'celery'] },
  kube: {
    imports: [...BASE, 'time', 'reasons', 'telemetry'],
    libraries: ['@kubernetes/client-node'],
  },
  sidecar: { imports: [...BASE, 'time', 'protocol', 'telemetry'] },
  fleet: { imports: BELOW_FLEET, libraries: ['zod', '@kubernetes/client-node'] },
  controllers: {
    imports: [...BELOW_FLEET, 'fleet'],
    libraries: ['zod', '@kubernetes/client-node'],
  },
  // The manual's tables list the sidecar's metrics too.
  metrics: { imports: [...BELOW_FLEET, 'fleet', 'sidecar'] },
  cli: {
    imports: [...BELOW_FLEET, 'fleet', 'controllers', 'metrics'],
    libraries: ['zod', '@kubernetes/client-node'],
  },
};

const CONFINED_LIBRARIES = ['winston', 'prom-client', 'zod', '@kubernetes/client-node'];
const BROKER_CLIENTS = [
  'amqplib',
  'ioredis',
  '@aws-sdk',
  'pg',
  '@platformatic',
  'google-auth-library',
];
const IO_MODULES = ['fs', 'net', 'http', 'https', 'child_process'].map((name) => `node:${name}`);

interface Pattern {
  regex: string;
  message: string;
  allowTypeImports?: boolean;
}

/** An override for each folder with TypeScript. Throws for one that is in no layer. */
export function importRules(): OxlintOverride[] {
  const folders = new Set(globSync('**/*.ts', { cwd: SRC }).map(dirname));
  const restrict = (files: string, patterns: Pattern[]): OxlintOverride => ({
    files: [files],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  });
  return [
    ...[...folders].map((folder) => restrict(`src/${folder}/*.ts`, patternsFor(folder))),
    restrict('src/brokers/table.ts', layerPatterns('brokers')),
    restrict('src/brokers/*/client.ts', [
      { regex: '^\\.', message: 'A client is a bundle of its own, so it holds nothing of ours.' },
    ]),
    restrict('{rig,scripts}/**', [
      { regex: '^(\\.\\./)+test/', message: "Users' commands must not depend on the tests." },
    ]),
  ];
}

function patternsFor(folder: string): Pattern[] {
  const [layer = '', part] = folder.split('/');
  const brokers = globSync('brokers/*/client.ts', { cwd: SRC }).map((f) => basename(dirname(f)));
  const patterns = layerPatterns(folder);
  patterns.push({
    regex: `^${layer === 'brokers' ? '(\\.\\.?/)+' : '(\\.\\./)+brokers/'}${anyOf(brokers)}/`,
    message: "Only brokers/table.ts imports from a broker's folder. Go by its abilities.",
  });
  if (layer === 'controllers' && part !== undefined) {
    patterns.push({
      regex: `^${upTo(layer, folder)}([^./][^/]*/|controllers\\.ts)`,
      message: 'No controller imports another. What they share belongs in fleet.',
    });
  }
  if (layer === 'brokers') {
    patterns.push({
      // Any package, but none of Node's modules.
      regex: '^[^.][^:]*$',
      allowTypeImports: true,
      message: "Export it from the folder's client.ts, and load that with import().",
    });
  } else {
    patterns.push(libraries(BROKER_CLIENTS));
  }
  return patterns;
}

function layerPatterns(folder: string): Pattern[] {
  const [name = ''] = folder.split('/');
  const layer = LAYERS[name];
  if (!layer) throw new Error(`src/${name} is in no layer; add it to scripts/layers.ts`);
  const others = Object.keys(LAYERS).filter((l) => l !== name && !layer.imports.includes(l));
  return [
    {
      regex: `^${upTo('.', folder)}${anyOf([...others, '\\.\\./test', '\\.\\./rig'])}/`,
      message: `${name} may import only ${layer.imports.join(', ')}.`,
    },
    libraries([
      ...CONFINED_LIBRARIES.filter((library) => !layer.libraries?.includes(library)),
      ...(layer.pure ? IO_MODULES : []),
    ]),
  ];
}

function libraries(names: string[]): Pattern {
  return { regex: `^${anyOf(names)}($|/)`, message: 'This library belongs to another layer.' };
}

/** Matches the steps from a folder up to one that holds it. */
function upTo(ancestor: string, folder: string): string {
  const depth = (path: string): number => (path === '.' ? 0 : path.split('/').length);
  return `(\\.\\./){${depth(folder) - depth(ancestor)}}`;
}

function anyOf(names: string[]): string {
  return `(${names.join('|')})`;
}
