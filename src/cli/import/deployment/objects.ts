// The parts of Kubernetes' and KEDA's objects that an import reads.
import { z } from 'zod';

const texts = z.record(z.string(), z.coerce.string()).optional();
const number = z.int().optional();
const named = z.looseObject({ name: z.string() });
const keyRef = named.extend({ key: z.string(), optional: z.boolean().optional() });

const metadata = z.object({
  name: z.string(),
  namespace: z.string().optional(),
  labels: texts,
  annotations: texts,
  ownerReferences: z.array(z.object({ kind: z.string() })).optional(),
});

const selector = z.object({
  matchLabels: texts,
  matchExpressions: z
    .array(
      z.object({ key: z.string(), operator: z.string(), values: z.array(z.string()).optional() }),
    )
    .optional(),
});

const valueFrom = z.looseObject({
  secretKeyRef: keyRef.optional(),
  configMapKeyRef: keyRef.optional(),
  fieldRef: z.looseObject({ fieldPath: z.string() }).optional(),
});

const container = named.extend({
  image: z.string().optional(),
  command: z.array(z.string()).optional(),
  args: z.array(z.string()).optional(),
  env: z
    .array(named.extend({ value: z.string().optional(), valueFrom: valueFrom.optional() }))
    .optional(),
  envFrom: z
    .array(
      z.looseObject({
        prefix: z.string().optional(),
        secretRef: named.extend({ optional: z.boolean().optional() }).optional(),
        configMapRef: named.extend({ optional: z.boolean().optional() }).optional(),
      }),
    )
    .optional(),
  ports: z.array(z.looseObject({ containerPort: z.int() })).optional(),
  lifecycle: z
    .looseObject({
      preStop: z
        .looseObject({
          exec: z.looseObject({ command: z.array(z.string()).optional() }).optional(),
        })
        .optional(),
    })
    .optional(),
});

export const podTemplate = z.looseObject({
  metadata: z.object({ labels: texts, annotations: texts }).optional(),
  spec: z.looseObject({
    containers: z.array(container).min(1),
    initContainers: z.array(container).optional(),
    volumes: z.array(named).optional(),
    imagePullSecrets: z.array(z.looseObject({})).optional(),
    hostAliases: z.array(z.looseObject({ hostnames: z.array(z.string()).optional() })).optional(),
    terminationGracePeriodSeconds: number,
  }),
});

export const workload = z.object({
  kind: z.enum(['Deployment', 'StatefulSet']),
  metadata,
  spec: z.looseObject({
    replicas: number,
    strategy: z.looseObject({}).optional(),
    template: podTemplate,
    volumeClaimTemplates: z
      .array(z.object({ metadata, spec: z.looseObject({}).optional() }))
      .optional(),
  }),
});

const scaleTargetRef = z.object({
  name: z.string(),
  kind: z.string().default('Deployment'),
  envSourceContainerName: z.string().optional(),
});
const behavior = z
  .object({ scaleDown: z.object({ stabilizationWindowSeconds: number }).optional() })
  .optional();

const trigger = z.object({
  type: z.string(),
  metricType: z.string().optional(),
  metadata: texts,
  authenticationRef: z
    .object({ name: z.string(), kind: z.string().default('TriggerAuthentication') })
    .optional(),
});

export const scaledObject = z.object({
  metadata,
  spec: z.object({
    scaleTargetRef,
    minReplicaCount: number,
    maxReplicaCount: number,
    idleReplicaCount: number,
    cooldownPeriod: number,
    fallback: z.object({ replicas: number }).optional(),
    advanced: z
      .looseObject({ horizontalPodAutoscalerConfig: z.object({ behavior }).optional() })
      .optional(),
    triggers: z.array(trigger).default([]),
  }),
});

const storedParameters = z
  .array(z.object({ parameter: z.string(), name: z.string(), key: z.string() }))
  .default([]);

export const authentication = z.object({
  metadata,
  spec: z.looseObject({
    secretTargetRef: storedParameters,
    configMapTargetRef: storedParameters,
    env: z
      .array(
        z.object({ parameter: z.string(), name: z.string(), containerName: z.string().optional() }),
      )
      .default([]),
  }),
});

export const autoscaler = z.object({
  metadata,
  spec: z.object({ scaleTargetRef, minReplicas: number, maxReplicas: z.int(), behavior }),
});

export const budget = z.object({ metadata, spec: z.object({ selector: selector.optional() }) });

export const networkPolicy = z.object({
  metadata,
  spec: z.object({
    podSelector: selector.default({}),
    policyTypes: z.array(z.string()).default(['Ingress']),
    ingress: z
      .array(
        z.object({
          from: z.array(z.unknown()).default([]),
          ports: z.array(z.object({ port: z.unknown().optional(), endPort: number })).default([]),
        }),
      )
      .default([]),
  }),
});

/** A ConfigMap or a Secret. */
export const store = z.object({ kind: z.string(), metadata, data: texts, stringData: texts });

export type Container = z.output<typeof container>;
export type Workload = z.output<typeof workload>;
export type ScaledObject = z.output<typeof scaledObject>;
export type Trigger = z.output<typeof trigger>;
export type Authentication = z.output<typeof authentication>;
export type Autoscaler = z.output<typeof autoscaler>;
export type Budget = z.output<typeof budget>;
export type NetworkPolicy = z.output<typeof networkPolicy>;
export type Store = z.output<typeof store>;
