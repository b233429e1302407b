import { readArguments, type Request } from '../demo/arguments.ts';
import { howToLoad, IMAGE_ROLES, USUAL_IMAGES } from '../demo/images.ts';
import { main } from './command.ts';

const USAGE = `Usage: npm run demo [-- --keep]
       npm run demo -- --context NAME --operator-image IMAGE --worker-image IMAGE --redis-image IMAGE [--keep]
       npm run demo -- --context NAME --clean-up NAMESPACE

Installs the chart, applies examples/shop, sends it work, and shows the pool grow and return to zero.
Without --context it starts a local Kubernetes, which needs Debian and root.

  --context NAME          Use this context of your kubeconfig. Needs kubectl and Helm
  --operator-image IMAGE  Built from Dockerfile
  --worker-image IMAGE    Built from examples/shop
  --redis-image IMAGE     Any image with redis-server
  --keep                  Leave the local cluster up, or what was made on yours in place
  --clean-up NAMESPACE    Remove what a demo left on your cluster

On your cluster it makes one new namespace, with an operator for that namespace alone, and any of
the CRDs that are missing. It removes them at the end, also after a failure or Ctrl-C, but leaves
CRDs that something else has come to use. It refuses a cluster whose own celery-operator would
serve that namespace too. With kind:

${howToLoad(USUAL_IMAGES, ['operator', 'worker'], 'kind-kind')}
  npm run demo -- --context kind-kind ${IMAGE_ROLES.map((role) => `--${role}-image ${USUAL_IMAGES[role]}`).join(' ')}`;

await main(async () => {
  let request: Request;
  try {
    if (process.env.npm_config_context) throw new Error('npm took --context. Put -- before it.');
    request = readArguments(process.argv.slice(2));
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (request.mode === 'help') return console.log(USAGE);
  // Each is loaded only when asked for, since the local one cannot even be imported without Linux.
  if (request.mode === 'local') return (await import('../demo/local.ts')).demoLocally(request.keep);
  const { cleanUpOnContext, demoOnContext } = await import('../demo/on-context.ts');
  return request.mode === 'clean-up'
    ? cleanUpOnContext(request.context, request.namespace)
    : demoOnContext(request.context, request.images, request.keep);
});
