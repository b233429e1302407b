import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { queuesInCommand, workersIn } from './worker-command.ts';

const SEED = { seed: 16 };
const shell = (script: string, ...rest: string[]) => ({ command: ['sh', '-c', script, ...rest] });
const ENV = [
  { name: 'LISTS', value: 'x,y' },
  { name: 'MORE', value: '-l info -Q z' },
  { name: 'HIDDEN', valueFrom: { secretKeyRef: { name: 's', key: 'k' } } },
];

test.for<[string, string | undefined]>([
  ['celery worker -Q a,b; echo done', 'a,b'],
  ['celery worker -Q a,b&& true', 'a,b'],
  ['celery worker -Q a>/dev/null 2>&1', 'a'],
  ['(celery worker -Q a)|tee log', 'a'],
  ['cd /app;celery worker -Q a', 'a'],
  ['exec celery worker \\\n  --queues=a,\\\nb', 'a,b'],
  ['celery worker -Q \\\n  a', 'a'],
  ['celery worker -Q "a,\\\nb"', 'a,b'],
  ['celery worker -Q a # -Q b', 'a'],
  ['# celery worker -Q old\ncelery worker -Q a', 'a'],
  ['echo celery worker -Q b; celery worker -Q a', 'a'],
  ['cat <<END\ncelery worker -Q b\nEND\ncelery worker -Q a', 'a'],
  ['celery worker\nother -Q b', undefined],
  ['celery worker -EQa', 'a'],
  ['celery worker -Ofair -Q a -Q b', 'b'],
  ['celery worker -n -Qx', undefined],
  ['celery worker -Q a,b -X b', 'a'],
  ['celery worker -Q a,b -X $HIDDEN', undefined],
  ['celery worker -Q "a, b"', undefined],
  ['celery worker -Q {a,b}', undefined],
  ['celery worker -Q a,`hostname`', undefined],
  ['celery worker -Q a,$(cat /queues)', undefined],
  ['celery worker -Q ${UNSET:-a}', undefined],
  ['celery worker -Q $HIDDEN', undefined],
  ['celery worker -Q "$LISTS"', 'x,y'],
  ['celery worker -Q $(LISTS)', 'x,y'],
  ["celery worker -Q '$LISTS'", undefined],
  ['celery worker -Q a $MORE', 'z'],
  ['LISTS=a; celery worker -Q $LISTS', 'a'],
  ['LISTS=a celery worker -Q $LISTS', 'x,y'],
  ['[ -f /big ] && LISTS=a; celery worker -Q $LISTS', undefined],
  ['if big; then LISTS=a; fi; celery worker -Q $LISTS', undefined],
  ['for LISTS in a b; do celery worker -Q $LISTS; done', undefined],
  ['until celery worker -Q a; do sleep 1; done', 'a'],
  ['celery worker -Q a & celery worker -Q b & wait', 'a,b'],
  ['gosu celery celery -A worker worker -Q a', 'a'],
  ['su app -c "celery worker -Q a"', 'a'],
  ['bash -euo pipefail -c "python -m celery worker -Q a;"', 'a'],
  ['celery -A worker beat -Q a', undefined],
])('the script %j takes the queues %s', ([script, queues]) => {
  expect(queuesInCommand({ ...shell(script), env: ENV })?.join()).toBe(queues);
});

test.for<[object, string | undefined]>([
  [{ args: ['-A', 'shop', 'worker', '-Q', 'a'] }, 'a'],
  [{ args: ['-c', 'celery worker -Q a;'] }, 'a'],
  [{ args: ['celery worker -Q a'] }, 'a'],
  [{ command: ['shop', 'run', 'worker', '-Q', 'a'] }, 'a'],
  [{ command: ['tini', '--', '/bin/bash', '-lc'], args: ['celery worker -Q a;'] }, 'a'],
  [{ command: ['celery', 'worker', '-Q', 'a;b'] }, 'a;b'],
  [shell('exec "$@"', 'sh', 'celery', 'worker', '-Q', 'a'), 'a'],
  [shell('shift; celery worker -Q $1', 'sh', 'a', 'b'), undefined],
  [{ command: 7, args: [null, {}], env: [null, 3] }, undefined],
])('the container %j takes the queues %s', ([container, queues]) => {
  expect(queuesInCommand(container)?.join()).toBe(queues);
});

test.for<[string, object]>([
  ['celery worker -l $LEVEL -n w@$HOSTNAME', { openEnded: false, doubtful: false }],
  ['celery worker $OPTIONS', { openEnded: true }],
  ['celery worker -Q "a', { doubtful: true }],
  ['for n in 1 2; do celery worker & done; wait', { repeated: true }],
  ['while true; do celery worker; done', { repeated: false }],
  [
    'export A=1; B=2 true; env C=3 celery worker',
    { assigned: new Map(Object.entries({ A: '1', C: '3' })) },
  ],
])('the worker in %j is %j', ([script, facts]) => {
  expect(workersIn(shell(script))).toMatchObject([facts]);
});

test('quoting, continued lines and neighbours do not change the queues', async () => {
  const quoted = fc.constantFrom<(text: string) => string>(
    (text) => text,
    (text) => `'${text}'`,
    (text) => `"${text}"`,
    (text) => `\\${text}`,
    (text) => `${text}\\\n`,
  );
  const name = fc.stringMatching(/^[a-z][a-z0-9._]{0,6}$/);
  await fc.assert(
    fc.property(
      fc.uniqueArray(fc.tuple(name, quoted), { minLength: 1, selector: ([text]) => text }),
      fc.constantFrom('', 'exec ', 'cd /app&&', 'serve -Q x &', '# -Q x\n'),
      fc.constantFrom('-Q ', '-Q', '--queues=', '--queues \\\n  ', '-EQ '),
      fc.constantFrom('', ';', '&wait', '|cat', '>log', ' # x', '\nother -Q x', '||exit 1'),
      (names, before, flag, after) => {
        const list = names.map(([text, quote]) => quote(text)).join();
        const script = `${before}celery -A shop worker ${flag}${list}${after}`;
        expect(queuesInCommand(shell(script))).toEqual(names.map(([text]) => text));
      },
    ),
    SEED,
  );
});

test('no script makes the reader throw', async () => {
  const piece = fc.constantFrom(
    ...'celery worker -Q sh -c $( ) ` " \' \\ ${ } { ( (( [[ ]] << & | ; if do done A= $A'.split(
      ' ',
    ),
    ' ',
    '\n',
  );
  await fc.assert(
    fc.property(fc.array(piece, { size: 'medium' }), (pieces) => {
      expect(() => queuesInCommand(shell(pieces.join('')))).not.toThrow();
    }),
    { ...SEED, numRuns: 2000 },
  );
});

test.for([
  ['doubles a variable', `A=aa;${'A=$A$A;'.repeat(100)}`],
  ['is long', 'true;'.repeat(100_000)],
  ['is deeply nested', '( '.repeat(20_000)],
])('a script that %s is given up on', ([, script]) => {
  expect(queuesInCommand(shell(`${script}celery worker -Q a`))).toBeUndefined();
});
