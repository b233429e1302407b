// What is checked on a user's machine and cluster, before the operator is installed.
import type { KubeObject } from '../kube/client.ts';
import { which } from '../processes.ts';
import { MissingRequirement } from '../progress.ts';
import { howToLoad, IMAGE_ROLES, type ImageRole, type Images } from './images.ts';
import { findOperators } from './other-operators.ts';
import type { Site } from './site.ts';

const TOOLS = {
  kubectl: 'https://kubernetes.io/docs/tasks/tools/',
  helm: 'https://helm.sh/docs/intro/install/',
};

export function requireTools(...names: (keyof typeof TOOLS)[]): void {
  const lines = names
    .filter((name) => !which(name))
    .map((name) => `${name} is not on PATH. Install it: ${TOOLS[name]}`);
  if (lines.length > 0) throw new MissingRequirement(lines.join('\n'));
}

/** Returns the cluster's version of Kubernetes. */
export async function requireCluster(site: Site): Promise<string> {
  const listed = await site.run(['kubectl', 'config', 'get-contexts', '--output=name']);
  const contexts = listed.split('\n').filter(Boolean);
  if (!contexts.includes(site.context)) {
    const advice =
      contexts.length > 0
        ? `Give --context one of: ${contexts.join(', ')}`
        : 'It has none at all. Set KUBECONFIG, or make a cluster: kind create cluster';
    throw new MissingRequirement(`Your kubeconfig has no context "${site.context}". ${advice}`);
  }
  const version = await site
    .kubectl(['get', '--raw=/version', '--request-timeout=15s'])
    .catch(({ message }) => {
      throw new MissingRequirement(
        `Cannot reach the cluster of the context "${site.context}". Start it, or log in again.\n${message}`,
      );
    });
  return JSON.parse(version).gitVersion;
}

export async function refuseRival(site: Site): Promise<void> {
  const rival = (await findOperators(site)).find(({ wouldServeDemo }) => wouldServeDemo);
  if (!rival) return;
  throw new MissingRequirement(
    `This cluster already runs a celery-operator (${rival.description}), which would fight the demo's own over its pool. Nothing was changed.\n` +
      'Use another cluster, or try that operator: apply examples/shop in a namespace of yours, then create examples/send-orders.yaml.\n' +
      'If you have just uninstalled it, try again in a minute.',
  );
}

/** Each ends at once, and succeeds only in the right image. */
const TRIALS: Record<ImageRole, string[]> = {
  operator: ['node', '/app/celery-operator.js', '--version'],
  worker: ['python', '-c', 'import shop'],
  redis: ['redis-server', '--version'],
};

/** Runs a pod of each image, since only a node can tell whether it has one or can pull it. */
export async function requireImages(site: Site, images: Images): Promise<void> {
  await site.waitFor(
    "the namespace's ServiceAccount",
    async () => (await site.get('serviceaccounts/default')).length > 0,
    { timeoutMs: 60_000 },
  );
  await site.create(...IMAGE_ROLES.map((role) => trialPod(role, images[role])));
  const pods = IMAGE_ROLES.map((role) => `pods/try-${role}`);
  const problems = await site.waitFor('the images to be pulled', async () => {
    const verdicts = (await site.get(...pods)).map(problemOf);
    return verdicts.length === pods.length && !verdicts.includes(undefined) && verdicts;
  });
  const failed = IMAGE_ROLES.filter((_, index) => problems[index]);
  if (failed.length > 0) {
    const lines = IMAGE_ROLES.flatMap((role, index) =>
      problems[index] ? [`--${role}-image ${images[role]} ${problems[index]}`] : [],
    );
    throw new MissingRequirement(
      `${lines.join('\n')}\n\nAt the top of the checkout, run:\n\n${howToLoad(images, failed, site.context)}\n\n` +
        "If the cluster is neither kind nor shares Docker's images, push them to a registry that it can pull from.\n",
    );
  }
  await site.kubectl(['delete', ...pods, '--wait=false']);
}

function trialPod(role: ImageRole, image: string): KubeObject {
  const container = {
    name: role,
    image,
    imagePullPolicy: 'IfNotPresent',
    command: TRIALS[role],
    terminationMessagePolicy: 'FallbackToLogsOnError',
  };
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: `try-${role}` },
    spec: { restartPolicy: 'Never', enableServiceLinks: false, containers: [container] },
  };
}

/** Empty if the trial went well, and undefined while it goes on. */
function problemOf(pod: KubeObject): string | undefined {
  const { waiting, terminated } = pod.status.containerStatuses?.[0].state ?? {};
  const why = ({ reason, message }: KubeObject) => String(message ?? reason).trim();
  if (terminated) return terminated.exitCode === 0 ? '' : `is the wrong image: ${why(terminated)}`;
  if (/Image|Registry/.test(waiting?.reason ?? '')) return `cannot be pulled: ${why(waiting)}`;
  return /Error/.test(waiting?.reason ?? '') ? `cannot be started: ${why(waiting)}` : undefined;
}
