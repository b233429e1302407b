// Layers made of this machine's own programs, so that no image has to be pulled.
import { chmodSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type DebianPackage, requirePackages } from '../packages.ts';
import { requireProgram, run } from '../processes.ts';
import { MissingRequirement, step } from '../progress.ts';
import { celeryRequirements } from '../python.ts';
import { cachedLayer, type Layer, type Staging } from './layer.ts';

// Each layer brings the libraries it needs, so all must be remade when the C library changes.
const SOURCES = [import.meta.filename, join(import.meta.dirname, 'layer.ts')];
const INPUTS = [
  ...SOURCES.map((file) => readFileSync(file, 'utf8')),
  String(statSync(requireProgram('ldd')).mtimeMs),
];

/** What the images of the demo are made of. */
export const IMAGE_PACKAGES: DebianPackage[] = ['python3-venv', 'redis-server', 'tzdata'];

const TOOLS = `sh bash env basename cat chmod chown cp cut date df dirname expr find grep head id
  ln ls mkdir mv readlink rm sed sleep sort tail test touch tr true false uname wc`.split(/\s+/);

function systemLayer(name: string, inputs: string[], fill: (staging: Staging) => unknown) {
  return cachedLayer(name, [...INPUTS, ...inputs], async (staging) => {
    await fill(staging);
    await staging.addLibraries();
  });
}

/** A shell and the usual small tools. */
export function baseLayer(): Promise<Layer> {
  return systemLayer('base', [], (staging) => {
    for (const folder of ['bin', 'sbin', 'lib', 'lib64']) {
      mkdirSync(staging.path(`/usr/${folder}`));
      staging.link(`/${folder}`, `usr/${folder}`);
    }
    for (const tool of TOOLS) staging.copy(requireProgram(tool), `/usr/bin/${tool}`);
    mkdirSync(staging.path('/tmp'));
    chmodSync(staging.path('/tmp'), 0o1777);
    staging.link('/var/run', '/run');
    mkdirSync(staging.path('/run'));
    staging.write('/etc/passwd', 'root:x:0:0::/root:/bin/sh\napp:x:1000:1000::/tmp:/bin/sh\n');
    staging.write('/etc/group', 'root:x:0:\napp:x:1000:\n');
    staging.write('/etc/nsswitch.conf', 'hosts: files dns\n');
  });
}

export function nodeLayer(): Promise<Layer> {
  return systemLayer('node', [process.version], (staging) =>
    staging.copy(process.execPath, '/usr/local/bin/node'),
  );
}

/** Podman's pause program. It is linked statically, so it needs no other layer. */
export async function pauseLayer(): Promise<Layer> {
  await requirePackages('catatonit');
  return cachedLayer('pause', INPUTS, (staging) =>
    staging.copy(requireProgram('catatonit'), '/pause'),
  );
}

export async function redisLayer(): Promise<Layer> {
  await requirePackages('redis-server');
  return systemLayer('redis', [], (staging) => {
    for (const name of ['redis-server', 'redis-cli'])
      staging.copy(requireProgram(name), `/usr/bin/${name}`);
  });
}

export async function rabbitmqLayer(): Promise<Layer> {
  await requirePackages('rabbitmq-server');
  return systemLayer('rabbitmq', [], (staging) => {
    for (const folder of ['/usr/lib/erlang', '/usr/lib/rabbitmq']) staging.copy(folder);
  });
}

/** Debian's Python with the newest Celery, and `python` and `celery` on PATH. */
export async function celeryLayer(): Promise<Layer> {
  await requirePackages('python3-venv', 'tzdata');
  const python = '/usr/bin/python3';
  const requirements = celeryRequirements();
  return systemLayer('celery', requirements, (staging) =>
    step('Making a Celery image', async () => {
      const script =
        'import os, site; print(os.path.dirname(os.__file__), site.getsitepackages()[0])';
      const [library = '', packages = ''] = (await run([python, '-c', script])).trim().split(' ');
      staging.copy(python);
      // The C library loads this one when a thread exits, so ldd does not list it.
      const libgcc = /(?<==> )\S+\/libgcc_s\.so\.1/.exec(await run(['ldd', process.execPath]));
      if (!libgcc)
        throw new MissingRequirement('This Node does not load libgcc_s, which Python needs.');
      staging.copy(libgcc[0]);
      staging.copy(library, library, /\/(__pycache__|test|config-3[^/]*|sitecustomize\.py)$/);
      staging.copy('/usr/share/zoneinfo', undefined, /\/(right|posix|localtime)$/);
      staging.link('/usr/local/bin/python', python);
      staging.write('/usr/local/bin/celery', celeryScript(python), 0o755);

      const installer = staging.path('/installer');
      await run([python, '-m', 'venv', installer]);
      const target = `--target=${staging.path(packages)}`;
      await run([
        join(installer, 'bin/pip'),
        'install',
        '-q',
        '--no-compile',
        target,
        ...requirements,
      ]);
      rmSync(installer, { recursive: true });
      // Layers carry no file times, and a pod that compiles Celery takes seconds longer to start.
      const compile = '-m compileall -q --invalidation-mode unchecked-hash -p / -s'.split(' ');
      await run([python, ...compile, staging.root, staging.root]);
    }),
  );
}

/** The script that pip installs as `celery`. */
export function celeryScript(python: string): string {
  return `#!${python}\nimport sys\nfrom celery.__main__ import main\nsys.exit(main())\n`;
}
