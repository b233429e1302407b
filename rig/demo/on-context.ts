// The demo on a cluster of the user's. Nothing that this imports may need Linux or root.
import { randomBytes } from 'node:crypto';
import { atEnd, CALLER_FOLDER } from '../commands/command.ts';
import { temporaryFolder } from '../paths.ts';
import { MissingRequirement, step } from '../progress.ts';
import { refuseRival, requireCluster, requireImages, requireTools } from './checks.ts';
import { cleanUp, cleanUpCommand } from './clean-up.ts';
import type { Images } from './images.ts';
import { createNamespace, installOperator, renderOperator } from './install.ts';
import { shellWord } from './shell.ts';
import { Site } from './site.ts';
import { tour } from './tour.ts';

export async function demoOnContext(context: string, images: Images, keep: boolean): Promise<void> {
  requireTools('kubectl', 'helm');
  const options = siteOptions(context, `celery-demo-${randomBytes(4).toString('hex')}`);
  const ending = new AbortController();
  const site = new Site({ ...options, signal: ending.signal });
  const kubernetes = await requireCluster(site);
  await refuseRival(site);
  const operator = await renderOperator(site, images.operator, kubernetes);

  const work = (async () => {
    console.error(`Making the namespace ${site.namespace} in the context "${context}".`);
    if (!keep) console.error(`If this is killed, clean up with: ${cleanUpCommand(site)}`);
    await createNamespace(site);
    await step('Trying the images', () => requireImages(site, images));
    await step('Installing the operator', () => installOperator(site, operator));
    await tour(site, images);
  })();
  atEnd(async () => {
    // After Ctrl-C the work goes on, and could make something behind the clean-up's back.
    ending.abort();
    await work.catch(() => {});
    if (keep) console.log(howToGoOn(site, images));
    else await cleanUpOrSayHow(new Site(options));
  });
  await work;
}

export async function cleanUpOnContext(context: string, namespace: string): Promise<void> {
  requireTools('kubectl');
  const site = new Site(siteOptions(context, namespace));
  await requireCluster(site);
  await step(`Cleaning up ${namespace}`, () => cleanUp(site));
}

function siteOptions(context: string, namespace: string) {
  // The user's own cache would remember kinds that are gone, and a kuberc can make kubectl ask.
  const env = { KUBECACHEDIR: temporaryFolder('kubectl'), KUBERC: 'off' };
  // KUBECONFIG may be a relative path.
  return { context, namespace, env, cwd: CALLER_FOLDER };
}

async function cleanUpOrSayHow(site: Site): Promise<void> {
  await step(`Cleaning up ${site.namespace}`, () => cleanUp(site)).catch(({ message }) => {
    throw new MissingRequirement(`${message}\nTo finish the clean-up: ${cleanUpCommand(site)}`);
  });
}

function howToGoOn(site: Site, { worker }: Images): string {
  const kubectl = `kubectl --context ${shellWord(site.context)} -n ${site.namespace}`;
  return `
What the demo made is still there. To look at it, send more work, and clean up:

  ${kubectl} get celery
  kubectl set image --local -f examples/send-orders.yaml send=${worker} -o yaml | ${kubectl} create -f -
  ${cleanUpCommand(site)}`;
}
