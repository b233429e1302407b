// Has the API server turn writes down, as a cluster's policies and webhooks do.
import { randomUUID } from 'node:crypto';
import { waitFor } from '../../../rig/wait.ts';
import { freePort } from '../ports.ts';
import type { Namespace } from './namespace.ts';

const API = '/apis/admissionregistration.k8s.io/v1';

export interface Rule {
  /** Such as deployments, or deployments/scale. */
  resources: string[];
  operations?: string[];
  /** CEL for the requests that it applies to. By default all in the namespace. */
  when?: string;
}

/** Resolves, once it is in force, to how to lift it. `unless` is CEL for what it lets through. */
export function refuse(namespace: Namespace, rule: Rule & { unless?: string }) {
  return enforce(namespace, rule, (name, rules, matchConditions) => ({
    validatingadmissionpolicies: {
      spec: {
        matchConstraints: { resourceRules: rules },
        matchConditions,
        validations: [{ expression: rule.unless ?? 'false', message: 'not on this cluster' }],
      },
    },
    validatingadmissionpolicybindings: { spec: { policyName: name, validationActions: ['Deny'] } },
  }));
}

/** The same, by a webhook that nothing listens for. The API server then answers 500. */
export async function breakWebhook(namespace: Namespace, rule: Rule) {
  const url = `https://127.0.0.1:${await freePort()}/`;
  return enforce(namespace, rule, (_name, rules, matchConditions) => ({
    validatingwebhookconfigurations: {
      webhooks: [
        {
          name: 'down.example.com',
          clientConfig: { url },
          rules,
          matchConditions,
          sideEffects: 'None',
          admissionReviewVersions: ['v1'],
        },
      ],
    },
  }));
}

async function enforce(
  namespace: Namespace,
  { resources, operations = ['CREATE', 'UPDATE'], when = 'true' }: Rule,
  objectsOf: (name: string, rules: object[], conditions: object[]) => Record<string, object>,
): Promise<() => Promise<void>> {
  const { kube } = namespace;
  const name = `rule-${randomUUID().slice(0, 8)}`;
  // It also covers one Secret, which shows when the API server has taken it up.
  const rules = [
    { apiGroups: ['*'], apiVersions: ['*'], operations, resources },
    { apiGroups: [''], apiVersions: ['v1'], operations: ['CREATE'], resources: ['secrets'] },
  ];
  const applies = `request.resource.resource == 'secrets' ? request.name == '${name}' : (${when})`;
  const expression = `request.namespace == '${namespace.name}' && (${applies})`;
  const objects = objectsOf(name, rules, [{ name: 'scope', expression }]);
  const isInForce = () =>
    kube.request('POST', `${namespace.path('Secret')}?dryRun=All`, { metadata: { name } }).then(
      () => false,
      () => true,
    );

  for (const [plural, object] of Object.entries(objects)) {
    await kube.request('POST', `${API}/${plural}`, { metadata: { name }, ...object });
  }
  await waitFor('the rule to be in force', isInForce);
  return async () => {
    for (const plural of Object.keys(objects))
      await kube.request('DELETE', `${API}/${plural}/${name}`);
    await waitFor('the rule to be lifted', async () => !(await isInForce()));
  };
}
