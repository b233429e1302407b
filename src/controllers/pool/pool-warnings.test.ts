import { expect, test } from 'vitest';
import { poolKind } from '../../api/pool.ts';
import { templateWarnings } from './pool-warnings.ts';
import { worthShowing } from './warnings.ts';

const hook = { lifecycle: { preStop: { exec: { command: ['/app/flush'] } } } };
const celery = (name: string, role: string) => ({ name, command: ['celery', '-A', 'shop', role] });

test.for<[string, object[], object, string[]]>([
  ['one worker', [celery('a', 'worker')], {}, []],
  ['beat beside it', [celery('a', 'worker'), celery('b', 'beat')], {}, []],
  ['two workers', [celery('a', 'worker'), celery('b', 'worker')], {}, ['SecondWorker']],
  ['a hook that is held', [{ ...celery('a', 'worker'), ...hook }], {}, []],
  ['a hook with no known shell', [{ name: 'a', ...hook }], {}, ['PreStopEndsFirst']],
  ['no probe', [{ name: 'a', ...hook }], { probe: 'Disabled' }, []],
])('a template with %s', ([, containers, worker, reasons]) => {
  const spec = poolKind.spec.parse({
    queues: ['celery'],
    template: { spec: { containers } },
    worker,
  });
  expect(templateWarnings(spec).map(({ reason }) => reason)).toEqual(reasons);
});

test.for<[string, boolean]>([
  ['celery -A shop worker -EB', true],
  ['celery -A shop worker --beat;', true],
  ['celery -A shop worker; python -B report.py', false],
])('"%s" is warned of as beat: %s', ([script, isWarned]) => {
  const containers = [{ name: 'a', command: ['sh', '-c', script] }];
  const spec = poolKind.spec.parse({ template: { spec: { containers } } });
  expect(worthShowing(spec, []).map(({ reason }) => reason)).toEqual(
    isWarned ? ['EmbeddedBeat'] : [],
  );
});
