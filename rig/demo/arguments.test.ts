import { expect, test } from 'vitest';
import { readArguments } from './arguments.ts';

const IMAGES = '--operator-image o:1 --worker-image=w --redis-image r.example:5000/redis:7';
const images = { operator: 'o:1', worker: 'w', redis: 'r.example:5000/redis:7' };
const read = (line: string) => readArguments(line.split(' ').filter(Boolean));

test.for<[string, object]>([
  ['', { mode: 'local', keep: false }],
  ['--keep', { mode: 'local', keep: true }],
  ['--context a -h', { mode: 'help' }],
  [`--context a ${IMAGES}`, { mode: 'context', context: 'a', images, keep: false }],
  [`--keep --context=a ${IMAGES}`, { mode: 'context', context: 'a', images, keep: true }],
  [
    '--context a --clean-up celery-demo-1f',
    { mode: 'clean-up', context: 'a', namespace: 'celery-demo-1f' },
  ],
])('reads %j', ([line, request]) => {
  expect(read(line)).toEqual(request);
});

test.for<[string, string]>([
  ['kind-kind', "Unexpected argument 'kind-kind'"],
  ['--contxt a', "Unknown option '--contxt'"],
  ['--context', 'argument missing'],
  ['--context --keep', 'ambiguous'],
  [`--context= ${IMAGES}`, "--context needs a context's name"],
  [IMAGES, '--operator-image needs --context'],
  ['--clean-up celery-demo-1f', '--clean-up needs --context'],
  ['--context a', 'for --operator-image, --worker-image, --redis-image.'],
  [`--context a ${IMAGES} --worker-image=`, 'for --worker-image.'],
  [`--context a ${IMAGES} --redis-image=redis:7;ls`, 'for --redis-image.'],
  ['--context a --clean-up default', 'a namespace that the demo made'],
  ['--context a --clean-up=', 'a namespace that the demo made'],
  ['--context a --clean-up celery-demo-1f --keep', 'does not go with --keep'],
])('refuses %j', ([line, message]) => {
  expect(() => read(line)).toThrow(message);
});
