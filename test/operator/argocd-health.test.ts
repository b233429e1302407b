import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';
import { pythonEnvironment } from '../../rig/python.ts';
import { notReady, progressing, ready, stalled } from '../../src/kube/conditions.ts';

// Argo CD embeds Lua 5.1, and hands the script the resource as `obj`.
const EVALUATE = `
import json, sys
from lupa.lua51 import LuaRuntime
lua = LuaRuntime()
lua.globals().obj = lua.table_from(json.loads(sys.argv[2]), recursive=True)
print(lua.execute(sys.argv[1]).status)
`;

const { data } = parse(readFileSync(join(ROOT, 'deploy/argocd-health.yaml'), 'utf8'));
const script = parse(data['resource.customizations'])['celery-operator.dev/*']['health.lua'];

test.each([
  ['Progressing', undefined],
  ['Progressing', { observedGeneration: 1, conditions: [ready('Reconciled', '')] }],
  ['Progressing', { observedGeneration: 2, conditions: progressing('Starting', '') }],
  ['Healthy', { observedGeneration: 2, conditions: [ready('Reconciled', '')] }],
  ['Degraded', { observedGeneration: 2, conditions: [notReady('Unreachable', '')] }],
  ['Degraded', { observedGeneration: 2, conditions: stalled('InvalidSpec', '') }],
])("Argo CD's health script says %s of %j", async (health, status) => {
  const python = await pythonEnvironment(['lupa==2.6']);
  const resource = JSON.stringify({ metadata: { generation: 2 }, status });
  expect(await run([python, '-c', EVALUATE, script, resource])).toBe(`${health}\n`);
});
