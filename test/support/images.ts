import type { Image } from '../../rig/images/archive.ts';
import {
  baseLayer,
  celeryLayer,
  celeryScript,
  rabbitmqLayer,
} from '../../rig/images/system-layers.ts';
import { APPS } from './apps.ts';

export const WORKER_IMAGE = 'localhost/ledger-worker:dev';

const CACHES = /\/__pycache__$/;

/**
 * A user's image: Celery, and test/apps in the working folder. Its CMD starts a worker for the
 * ledger app. /opt/venv is a virtualenv with its own `python` and `celery`.
 */
export async function workerImage(variant: Partial<Omit<Image, 'layers'>> = {}): Promise<Image> {
  return {
    tag: variant.tag ?? WORKER_IMAGE,
    layers: [await baseLayer(), await celeryLayer()],
    files: (staging) => {
      staging.copy(APPS, '/app', CACHES);
      staging.write(
        '/opt/venv/pyvenv.cfg',
        'home = /usr/bin\ninclude-system-site-packages = true\n',
      );
      staging.link('/opt/venv/bin/python', '/usr/bin/python3');
      staging.write('/opt/venv/bin/celery', celeryScript('/opt/venv/bin/python'), 0o755);
      return variant.files?.(staging);
    },
    config: {
      Cmd: ['celery', '-A', 'ledger_app', 'worker', '--loglevel=INFO'],
      User: '1000:1000',
      WorkingDir: '/app',
      ...variant.config,
    },
  };
}

export async function rabbitmqImage(): Promise<Image> {
  return {
    tag: 'localhost/rabbitmq:dev',
    layers: [await baseLayer(), await rabbitmqLayer()],
    config: { Env: ['PATH=/usr/lib/rabbitmq/bin:/usr/lib/erlang/bin:/usr/bin'] },
  };
}
