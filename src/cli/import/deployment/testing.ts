// Builders for the importer's tests.
import type { BrokerSpec } from '../../../api/broker.ts';
import type { PoolSpec } from '../../../api/pool.ts';
import { parseManifests } from '../../manifests.ts';
import { convertWorkloads, type ConvertOptions } from './convert.ts';
import { readInputs } from './inputs.ts';

interface Written<Spec> {
  kind: string;
  metadata: { name: string; namespace?: string; labels?: object };
  spec: Spec;
}

export interface Result {
  brokers: Written<BrokerSpec>[];
  pools: Written<PoolSpec>[];
  notes: string;
}

export const WORKER = ['celery', '-A', 'shop', 'worker'];

/** Objects, or the text of files by their paths. */
export function convert(
  input: object[] | Record<string, string>,
  options: ConvertOptions = {},
): Result {
  const files = Array.isArray(input) ? { 'f.yaml': JSON.stringify(input) } : input;
  const objects = Object.entries(files).flatMap(([file, text]) => parseManifests(text, file));
  const { manifests, lines } = convertWorkloads(readInputs(objects), options);
  const ofKind = <Spec>(wanted: string): Written<Spec>[] =>
    (manifests as Written<Spec>[]).filter(({ kind }) => kind === wanted);
  return {
    brokers: ofKind('CeleryBroker'),
    pools: ofKind('CeleryWorkerPool'),
    notes: lines.join('\n'),
  };
}

export function workload(
  name: string,
  container: object = { command: WORKER },
  more: { kind?: string; metadata?: object; spec?: object; pod?: object; others?: object[] } = {},
): object {
  const containers = [{ name: 'main', image: 'shop:1', ...container }, ...(more.others ?? [])];
  return {
    kind: more.kind ?? 'Deployment',
    metadata: { name, ...more.metadata },
    spec: {
      template: { metadata: { labels: { app: name } }, spec: { containers, ...more.pod } },
      ...more.spec,
    },
  };
}

export function object(kind: string, name: string, spec: object): object {
  return { kind, metadata: { name }, spec };
}

export function scaledObject(name: string, triggers: object[], spec: object = {}): object {
  return object('ScaledObject', name, { scaleTargetRef: { name }, triggers, ...spec });
}

export function shell(script: string): { command: string[] } {
  return { command: ['bash', '-c', script] };
}
