// `npm run test:cgroup-v2 [-- VITEST ARGUMENTS]`: a worker and its sidecar, in a guest.
import { buildBundle } from '../../rig/bundle.ts';
import { main } from '../../rig/commands/command.ts';
import { runInGuest } from '../../rig/guest.ts';
import { requirePackages } from '../../rig/packages.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { celeryEnvironment, NEWEST_CELERY } from '../../rig/python.ts';
import { vitest } from './vitest.ts';

await main(async () => {
  // Nothing can be downloaded in the guest.
  await requirePackages('redis-server');
  await celeryEnvironment();
  await celeryEnvironment(NEWEST_CELERY, ['gevent']);
  const bundle = temporaryFolder('bundle');
  await buildBundle(bundle);
  const env = [`RIG_BUNDLE=${bundle}`, 'RIG_BROKERS=local', 'NO_COLOR=1', 'CI=1'];
  const command = vitest('--project=cgroup-v2', '--reporter=verbose', ...process.argv.slice(2));
  return (await runInGuest([...env, ...command])) ? 0 : 1;
});
