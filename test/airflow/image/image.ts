import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Image } from '../../../rig/images/archive.ts';
import { cachedLayer, type Layer, type Staging } from '../../../rig/images/layer.ts';
import { baseLayer, celeryLayer } from '../../../rig/images/system-layers.ts';
import { requirePackages } from '../../../rig/packages.ts';
import { requireProgram, run } from '../../../rig/processes.ts';
import { step } from '../../../rig/progress.ts';

const PYTHON = '/usr/bin/python3';
const VENV = '/opt/venv';
const REQUIREMENTS = join(import.meta.dirname, 'requirements.txt');

const AIRFLOW_SCRIPT = `#!${VENV}/bin/python
import sys
from airflow.__main__ import main
sys.exit(main())
`;

/** Starts as the official image does: dumb-init, then a script that runs a program or `airflow`. */
const ENTRYPOINT = `#!/bin/sh
case $1 in airflow | bash | python) exec "$@" ;; esac
exec airflow "$@"
`;

async function installAirflow(staging: Staging): Promise<void> {
  const venv = staging.path(VENV);
  await run([PYTHON, '-m', 'venv', venv]);
  await run([join(venv, 'bin/pip'), 'install', '-q', '--no-compile', '-r', REQUIREMENTS]);
  // Its scripts name the folder in which it was made.
  rmSync(join(venv, 'bin'), { recursive: true });
  staging.write(`${VENV}/pyvenv.cfg`, 'home = /usr/bin\ninclude-system-site-packages = false\n');
  staging.link(`${VENV}/bin/python`, PYTHON);
  // Layers carry no file times, so Python would otherwise compile Airflow on every start.
  const compile = '-m compileall -f -q --invalidation-mode unchecked-hash -p / -s'.split(' ');
  await run([PYTHON, ...compile, staging.root, venv]);
  await staging.addLibraries();
}

function airflowLayer(python: Layer): Promise<Layer> {
  const inputs = [python.sha256, readFileSync(REQUIREMENTS, 'utf8'), String(installAirflow)];
  return cachedLayer('airflow', inputs, (staging) =>
    step('Making an Airflow image', () => installAirflow(staging)),
  );
}

/** Stands in for apache/airflow. Airflow's virtualenv sees nothing of the Celery beneath it. */
export async function airflowImage(): Promise<Image> {
  await requirePackages('dumb-init');
  const python = await celeryLayer();
  return {
    tag: 'localhost/airflow:dev',
    layers: [await baseLayer(), python, await airflowLayer(python)],
    files: async (staging) => {
      for (const tool of ['dumb-init', 'hostname']) {
        staging.copy(requireProgram(tool), `/usr/bin/${tool}`);
      }
      staging.write('/entrypoint', ENTRYPOINT, 0o755);
      staging.write(`${VENV}/bin/airflow`, AIRFLOW_SCRIPT, 0o755);
      staging.write('/etc/passwd', 'root:x:0:0::/root:/bin/sh\nairflow:x:50000:0::/tmp:/bin/sh\n');
      staging.copy(join(import.meta.dirname, 'dags'), '/opt/airflow/dags', /\/__pycache__$/);
      await run(['chmod', 'g+w', staging.path('/opt/airflow')]);
    },
    config: {
      Entrypoint: ['/usr/bin/dumb-init', '--', '/entrypoint'],
      Env: [
        `PATH=${VENV}/bin:/usr/bin`,
        'AIRFLOW_HOME=/opt/airflow',
        'DUMB_INIT_SETSID=1',
        'LANG=C.UTF-8',
        'AIRFLOW__USAGE_DATA_COLLECTION__ENABLED=False',
        'SCARF_ANALYTICS=false',
      ],
      User: '50000:0',
      WorkingDir: '/opt/airflow',
    },
  };
}
