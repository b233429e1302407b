// Someone without root, who has kubectl, Helm and a kubeconfig, and none of Linux's own programs.
import { chownSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KUBECONFIG } from '../../rig/cluster/layout.ts';
import { USUAL_IMAGES } from '../../rig/demo/images.ts';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { Process } from '../../rig/processes.ts';
import { program } from '../../rig/programs.ts';
import { waitFor } from '../../rig/wait.ts';

const NOBODY = 65_534;
const IDS = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
const AS_NOBODY = ['setpriv', ...IDS, '--pdeathsig=keep'];
export const CONTEXT = 'kind-my laptop';

export function imageFlags(images: Record<string, string> = {}): string[] {
  return Object.entries({ ...USUAL_IMAGES, ...images }).map(
    ([role, image]) => `--${role}-image=${image}`,
  );
}

export function makeUser() {
  const home = temporaryFolder('user');
  const [bin, checkout, kube] = ['bin', 'checkout', '.kube'].map((name) => {
    mkdirSync(join(home, name));
    return join(home, name);
  }) as [string, string, string];
  for (const name of ['kubectl', 'helm'] as const) copyFileSync(program(name), join(bin, name));
  copyFileSync(process.execPath, join(bin, 'node'));

  // The current context has no server, so any use of it fails.
  const { clusters, users } = JSON.parse(readFileSync(KUBECONFIG, 'utf8'));
  const written = JSON.stringify({
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'production',
    clusters: [...clusters, { name: 'production', cluster: { server: 'https://127.0.0.1:1' } }],
    users,
    contexts: [
      { name: 'production', context: { cluster: 'production', user: 'rig' } },
      { name: CONTEXT, context: { cluster: 'rig', user: 'rig', namespace: 'default' } },
    ],
  });
  const kubeconfig = join(kube, 'config');
  writeFileSync(kubeconfig, written);
  for (const path of [home, kube, kubeconfig]) chownSync(path, NOBODY, NOBODY);

  // The checkout may lie in root's home, so the user gets a view of it that cannot be written.
  const mount = 'mount --bind -o ro "$1" "$2" && cd "$2" && shift 2 && exec "$@"';
  const inView = ['unshare', '--mount', 'sh', '-c', mount, 'sh', ROOT, checkout];
  const bare = ['env', '-i', `HOME=${home}`, `TMPDIR=${home}`, `PATH=${bin}`];

  function demo(...args: string[]) {
    const command = ['node', 'rig/commands/demo.ts', `--context=${CONTEXT}`, ...args];
    const started = new Process([...inView, ...AS_NOBODY, ...bare, ...command]);
    const closed = new Promise<number | null>((resolve) => started.child.on('close', resolve));
    return {
      stop: () => started.stop(120_000),
      result: closed.then((code) => ({ code, output: started.output() })),
      waitForOutput: (pattern: RegExp) =>
        waitFor(`${pattern} from the demo`, () => pattern.exec(started.output())?.[0], {
          timeoutMs: 300_000,
          signal: started.ended,
        }),
      /** As a terminal does it: to the whole process group. */
      pressCtrlC: () => process.kill(-started.pid, 'SIGINT'),
    };
  }

  return { demo, isKubeconfigAsWritten: () => readFileSync(kubeconfig, 'utf8') === written };
}
