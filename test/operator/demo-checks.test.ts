// What `npm run demo -- --context` says before it has touched a cluster. test/soak has the rest.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { attempt } from '../../rig/processes.ts';
import { installPrograms, program, type Program } from '../../rig/programs.ts';
import { freePort } from '../support/ports.ts';

const IMAGES = ['--operator-image=o:1', '--worker-image=w:1', '--redis-image=r:1'];

async function demo(tools: Program[], args: string[]) {
  await installPrograms();
  const home = temporaryFolder('user');
  for (const tool of tools) symlinkSync(program(tool), join(home, tool));
  const kubeconfig = {
    clusters: [{ name: 'a', cluster: { server: `https://127.0.0.1:${await freePort()}` } }],
    users: [{ name: 'a', user: { token: 'a' } }],
    contexts: [{ name: 'stopped', context: { cluster: 'a', user: 'a' } }],
  };
  writeFileSync(join(home, 'config'), JSON.stringify(kubeconfig));
  // npm gives the folder that the user was in as INIT_CWD.
  const env = [`HOME=${home}`, `PATH=${home}`, `INIT_CWD=${home}`, 'KUBECONFIG=config'];
  const script = join(ROOT, 'rig/commands/demo.ts');
  return attempt(['env', '-i', ...env, process.execPath, script, ...args]);
}

const BOTH: Program[] = ['kubectl', 'helm'];

test.for<[string, Program[], string[], number, RegExp]>([
  ['a flag', [], ['--context=a'], 2, /for --operator-image.*docker build.*kind load/s],
  ['a tool', ['kubectl'], ['--context=a', ...IMAGES], 1, /^helm is not on PATH. Install it: http/],
  ['the context', BOTH, ['--context=a', ...IMAGES], 1, /no context "a".* one of: stopped\n$/],
  ['the cluster', BOTH, ['--context=stopped', ...IMAGES], 1, /^Cannot reach .* Start it.*refused/s],
])('it says what to do when %s is missing', async ([, tools, args, code, message]) => {
  const result = await demo(tools, args);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toMatch(/^ +at /m);
});
