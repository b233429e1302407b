import { parseArgs } from 'node:util';
import { type Images, IMAGE_ROLES, splitImage } from './images.ts';

export type Request =
  | { mode: 'help' }
  | { mode: 'local'; keep: boolean }
  | { mode: 'context'; context: string; images: Images; keep: boolean }
  | { mode: 'clean-up'; context: string; namespace: string };

const text = { type: 'string' } as const;
const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  keep: { type: 'boolean' },
  context: text,
  'operator-image': text,
  'worker-image': text,
  'redis-image': text,
  'clean-up': text,
} as const;

/** Throws an error that says what is wrong with them. */
export function readArguments(args: string[]): Request {
  const { values } = parseArgs({ args, options: OPTIONS });
  const { help, keep = false, context, 'clean-up': namespace } = values;
  if (help) return { mode: 'help' };
  const given = Object.keys(values);
  if (context === undefined) {
    const stray = given.find((name) => name !== 'keep');
    if (stray) throw new Error(`--${stray} needs --context NAME.`);
    return { mode: 'local', keep };
  }
  // kubectl takes an empty name, as from a variable that is not set, for the current context.
  if (context === '') throw new Error("--context needs a context's name.");

  if (namespace !== undefined) {
    const stray = given.find((name) => name !== 'context' && name !== 'clean-up');
    if (stray) throw new Error(`--clean-up does not go with --${stray}.`);
    if (!/^celery-demo-[a-z0-9]+$/.test(namespace)) {
      throw new Error('--clean-up takes a namespace that the demo made: celery-demo-...');
    }
    return { mode: 'clean-up', context, namespace };
  }

  const images = { operator: '', worker: '', redis: '' };
  for (const role of IMAGE_ROLES) images[role] = values[`${role}-image`] ?? '';
  const lacking = IMAGE_ROLES.filter((role) => !splitImage(images[role]));
  if (lacking.length > 0) {
    const flags = lacking.map((role) => `--${role}-image`).join(', ');
    throw new Error(`--context needs an image's name, as NAME:TAG, for ${flags}.`);
  }
  return { mode: 'context', context, images, keep };
}
