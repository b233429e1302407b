// Makes someone else's pod template fit for a pool's Deployment, with the same effect.
import type {
  V1Container,
  V1EnvVar,
  V1HostAlias,
  V1PersistentVolumeClaim,
  V1PodSpec,
  V1PodTemplateSpec,
  V1Volume,
} from '@kubernetes/client-node';
import { GROUP } from '../api/names.ts';
import type { PodTemplate } from '../api/pool.ts';
import { referencesIn, renameReferences } from './expansion.ts';

/** Under its own name it would undo a restart of the pool's Deployment. */
const RESTARTED_AT = 'kubectl.kubernetes.io/restartedAt';
const SOURCE_RESTARTED_AT = `${GROUP}/source-restarted-at`;
const SHADOWED_PREFIX = 'CELERY_OPERATOR_SHADOWED_';

export interface SourceSpec {
  template: V1PodTemplateSpec;
  volumeClaimTemplates?: V1PersistentVolumeClaim[];
}

export function followedTemplate({ template, volumeClaimTemplates = [] }: SourceSpec): PodTemplate {
  const { labels, annotations: all = {}, finalizers } = template.metadata ?? {};
  const { [RESTARTED_AT]: restartedAt, ...annotations } = all;
  if (restartedAt !== undefined) annotations[SOURCE_RESTARTED_AT] = restartedAt;
  const spec = withoutRepeats(template.spec ?? { containers: [] });
  const claims = volumeClaimTemplates.map((claim) => ephemeralVolume(claim));
  // In a StatefulSet, a claim template wins over a volume of the same name.
  const volumes = uniqueBy([...claims, ...(spec.volumes ?? [])], ({ name }) => name);
  return {
    metadata: { labels, annotations, finalizers },
    spec: { ...spec, ...(claims.length > 0 && { volumes }) } as object as PodTemplate['spec'],
  };
}

function ephemeralVolume({ metadata = {}, spec = {} }: V1PersistentVolumeClaim): V1Volume {
  const { name = '', labels, annotations } = metadata;
  return { name, ephemeral: { volumeClaimTemplate: { metadata: { labels, annotations }, spec } } };
}

/** Helm and kubectl let these lists repeat an entry, or have one with no name. Server-side apply does not. */
function withoutRepeats(spec: V1PodSpec): V1PodSpec {
  const { containers, initContainers, imagePullSecrets, hostAliases } = spec;
  return {
    ...spec,
    containers: containers.map((container) => containerWithoutRepeats(container)),
    initContainers: initContainers?.map((container) => containerWithoutRepeats(container)),
    imagePullSecrets:
      imagePullSecrets &&
      uniqueBy(
        imagePullSecrets.filter(({ name }) => name),
        ({ name }) => name,
      ),
    hostAliases: hostAliases && mergedAliases(hostAliases),
  };
}

function containerWithoutRepeats(container: V1Container): V1Container {
  const { env, ports } = container;
  return {
    ...container,
    env: env && distinctVariables(env),
    ports: ports && uniqueBy(ports, (port) => `${port.containerPort}/${port.protocol ?? 'TCP'}`),
  };
}

/** The last of a name wins. An earlier one stays, under another name, if a value refers to it. */
export function distinctVariables(env: V1EnvVar[]): V1EnvVar[] {
  const last = new Map(env.map(({ name }, index) => [name, index]));
  if (last.size === env.length) return env;
  const names = new Map<string, string>();
  const renamed = env.map((variable, index) => {
    const { name, value } = variable;
    const result = {
      ...variable,
      name: last.get(name) === index ? name : `${SHADOWED_PREFIX}${index}`,
      ...(value && { value: renameReferences(value, (other) => names.get(other) ?? other) }),
    };
    names.set(name, result.name);
    return result;
  });
  const used = new Set(renamed.flatMap(({ value = '' }) => referencesIn(value)));
  return renamed.filter(({ name }) => last.has(name) || used.has(name));
}

function mergedAliases(aliases: V1HostAlias[]): V1HostAlias[] {
  return [...Map.groupBy(aliases, ({ ip }) => ip)].map(([ip, same]) => ({
    ip,
    hostnames: same.flatMap(({ hostnames = [] }) => hostnames),
  }));
}

function uniqueBy<T>(items: T[], keyOf: (item: T) => unknown): T[] {
  return [...Map.groupBy(items, keyOf).values()].flatMap((same) => same.slice(0, 1));
}
