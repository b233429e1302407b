import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { IdentityGrants } from '../../controllers/broker/cloud-identity.ts';
import type { ConnectionOptions } from '../../kube/transport.ts';
import { probeContents, probeVersion } from '../../manifests/probe-config-map.ts';
import { POD_LAYOUT } from '../../protocol/pod.ts';
import { createLogger, LOG_LEVELS, type LogLevel } from '../../telemetry/log.ts';
import { systemClock } from '../../time/clock.ts';
import { readAssets } from '../assets.ts';
import { collect, durationOfAtLeast, integerBetween, withConnectionOptions } from '../options.ts';
import { keepHeapSmall } from './heap.ts';
import { runOperator } from './operator.ts';

interface RunFlags extends ConnectionOptions {
  namespace?: string[];
  selector?: string;
  sidecarImage: string;
  sidecarImagePullSecret?: string[];
  sidecarImagePullPolicy?: string;
  cloudIdentityNamespace?: string[];
  cloudIdentityRole?: IdentityGrants['roles'];
  leaderElectionNamespace?: string;
  leaderElectionId: string;
  leaseDuration: number;
  bindAddress?: string;
  port: number;
  logLevel: LogLevel;
}

export function runCommand(): Command {
  return withConnectionOptions(new Command('run'))
    .description('run the operator, in a cluster or with a kubeconfig')
    .requiredOption(
      '--sidecar-image <image>',
      "the operator's own image, which worker pods run too",
    )
    .addOption(
      new Option('--sidecar-image-pull-policy <policy>', "the sidecar's imagePullPolicy").choices([
        'Always',
        'IfNotPresent',
        'Never',
      ]),
    )
    .option(
      '--sidecar-image-pull-secret <name>',
      "a pull Secret in each pool's namespace; repeatable",
      collect,
    )
    .option('-l, --selector <labels>', 'serve only the resources that match this label selector')
    .option('-n, --namespace <name>', 'a namespace to serve; repeatable (default: all)', collect)
    .option(
      '--cloud-identity-namespace <name>',
      "a namespace whose brokers may use the operator's own AWS or Google identity; repeatable",
      collect,
    )
    .option(
      '--cloud-identity-role <namespace=role>',
      "an AWS role or Google service account that the operator may take for a namespace's brokers; repeatable",
      collectRole,
    )
    .option(
      '--leader-election-namespace <name>',
      "the Lease's namespace (default: the pod's or context's)",
    )
    .option('--leader-election-id <name>', "the Lease's name", 'celery-operator')
    .addOption(
      new Option('--lease-duration <duration>', 'how long a dead leader is waited for')
        .argParser(durationOfAtLeast(2000))
        .default(15_000, '15s'),
    )
    .option('--bind-address <address>', 'where to listen (default: every address)')
    .option(
      '--port <port>',
      'serves /healthz, /readyz and /metrics',
      integerBetween(0, 65_535),
      8080,
    )
    .addOption(new Option('--log-level <level>', 'log level').choices(LOG_LEVELS).default('info'))
    .action(run);
}

function collectRole(text: string, earlier: IdentityGrants['roles'] = []): IdentityGrants['roles'] {
  const [, namespace, role] =
    /^([a-z0-9-]+)=(arn:\S+|\S+@\S+\.gserviceaccount\.com)$/.exec(text) ?? [];
  if (namespace && role) return [...earlier, { namespace, role }];
  throw new InvalidArgumentError(
    'Give it as in shop=arn:aws:iam::123456789012:role/shop, or shop=NAME@PROJECT.iam.gserviceaccount.com.',
  );
}

async function run(flags: RunFlags): Promise<void> {
  keepHeapSmall();
  const log = createLogger(flags.logLevel);
  const stop = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stop.abort());

  const probe = probeContents(readAssets('probe'));
  const runtime = {
    sidecarImage: flags.sidecarImage,
    sidecarImagePullPolicy: flags.sidecarImagePullPolicy,
    sidecarPullSecrets: flags.sidecarImagePullSecret,
    probe: probeVersion(probe),
    podLayout: POD_LAYOUT,
  };
  const ending = await runOperator(
    {
      clock: systemClock,
      log,
      kubeconfig: flags.kubeconfig,
      context: flags.context,
      namespaces: flags.namespace,
      labelSelector: flags.selector,
      host: flags.bindAddress,
      port: flags.port,
      inCluster: process.env.KUBERNETES_SERVICE_HOST !== undefined,
      identityGrants: {
        namespaces: flags.cloudIdentityNamespace ?? [],
        roles: flags.cloudIdentityRole ?? [],
      },
      release: { runtime, probe },
      election: {
        namespace: flags.leaderElectionNamespace,
        name: flags.leaderElectionId,
        identity: `${process.env.POD_NAME ?? hostname()}_${randomBytes(4).toString('hex')}`,
        leaseMs: flags.leaseDuration,
      },
    },
    stop.signal,
  );
  if (ending === 'deposed') log.error('Lost the Lease; exiting');
  else log.info('Stopped');
  // Work that missed its deadline must not keep the process alive. The log is written first.
  setImmediate(() => process.stdout.write('', () => process.exit(ending === 'deposed' ? 1 : 0)));
}
