import { expect, test } from 'vitest';
import { poolKind } from '../api/pool.ts';
import { RUN_DIRECTORY } from '../protocol/pod.ts';
import { canHoldPreStop, holdingPreStop, holdScript } from './pre-stop.ts';
import { sidecarToken } from './sidecar-access.ts';

const POOL = { namespace: 'shop', name: 'mail', uid: 'uid-1', broker: {} };
const httpHeaders = [{ name: 'x-celery-operator-token', value: sidecarToken(POOL) }];
const OURS = { httpGet: { path: '/v1/drained', port: 9797, httpHeaders } };
const exec = (...command: string[]) => ({ exec: { command } });
const held = (shell: string, ...command: string[]) =>
  exec(shell, '-c', holdScript(RUN_DIRECTORY), 'celery-operator', ...command);

test.for<[string, object | undefined, string[] | undefined, object | undefined]>([
  ['none', undefined, undefined, OURS],
  ['a sleep', { sleep: { seconds: 5 } }, undefined, OURS],
  ['a program, with the launcher', exec('/app/stop'), ['celery'], held('/bin/sh', '/app/stop')],
  ['a shell of its own', exec('bash', '-c', 'a'), undefined, held('bash', 'bash', '-c', 'a')],
  ['a program, where no shell is known', exec('/app/flush'), undefined, undefined],
  ['a request', { httpGet: { path: '/stop', port: 80 } }, ['celery'], undefined],
])('with %s as its own hook', ([, preStop, command, wanted]) => {
  const container = { name: 'worker', image: 'shop:1', command, lifecycle: { preStop } };
  const spec = poolKind.spec.parse({ template: { spec: { containers: [container] } } });
  expect(holdingPreStop({ ...POOL, spec }, container)).toEqual(wanted ?? preStop);
  expect(canHoldPreStop(spec, container)).toBe(wanted !== undefined);
});
