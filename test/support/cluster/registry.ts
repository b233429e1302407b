import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CTR, loadArchive } from '../../../rig/cluster/load-image.ts';
import { type Image, writeArchive } from '../../../rig/images/archive.ts';
import { requirePackages } from '../../../rig/packages.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { Process, run } from '../../../rig/processes.ts';
import { waitFor } from '../../../rig/wait.ts';
import type { Manifest } from '../kube/namespace.ts';
import { freePort } from '../ports.ts';

const LOGIN = { username: 'shop', password: 'pull-with-this' };
/** The registry reads only bcrypt, which Node lacks. */
const PASSWORD_HASH = '$2b$04$Sg4TGyEvHRqNcYPnENoKR.FlxJcKYweFt805BMOs0/X.pHXsvejcy';

/** A registry that wants a password. containerd takes plain HTTP from one on loopback. */
export async function startRegistry() {
  await requirePackages('docker-registry');
  const folder = temporaryFolder('registry');
  const host = `127.0.0.1:${await freePort()}`;
  const passwords = join(folder, 'htpasswd');
  const settings = {
    version: '0.1',
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: host },
    auth: { htpasswd: { realm: 'test', path: passwords } },
  };
  writeFileSync(passwords, `${LOGIN.username}:${PASSWORD_HASH}\n`);
  writeFileSync(join(folder, 'config.yml'), JSON.stringify(settings));
  const server = new Process(['docker-registry', 'serve', join(folder, 'config.yml')]);
  const asksForLogin = async () =>
    (await fetch(`http://${host}/v2/`, { signal: AbortSignal.timeout(5000) })).status === 401;
  await waitFor('the registry', asksForLogin, { signal: server.ended });

  const pullSecret: Manifest = {
    kind: 'Secret',
    metadata: { name: 'registry' },
    type: 'kubernetes.io/dockerconfigjson',
    stringData: { '.dockerconfigjson': JSON.stringify({ auths: { [host]: LOGIN } }) },
  };
  return {
    host,
    pullSecret,
    /** Pushes the image as HOST/`name`, and leaves the node without it. */
    async push(image: Image, name: string): Promise<void> {
      const [tag, local] = [`${host}/${name}`, `localhost/${randomUUID()}:dev`];
      const archive = join(folder, `${randomUUID()}.tar`);
      // Different from every image that the node has, though it shares their layers.
      const config = { ...image.config, Env: [...(image.config?.Env ?? []), `PUSHED_AS=${tag}`] };
      await writeArchive({ ...image, tag: local, config }, archive);
      await loadArchive(archive);
      const login = `--user=${LOGIN.username}:${LOGIN.password}`;
      await run([...CTR, 'push', '--plain-http', login, tag, local]);
      await run([...CTR, 'remove', '--sync', local]);
      rmSync(archive);
    },
    async [Symbol.asyncDispose]() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
