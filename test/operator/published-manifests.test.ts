// Every manifest that a reader could copy must be one that the API server takes.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { ROOT } from '../../rig/paths.ts';
import { cli, freshNamespace } from '../support/operator.ts';

/** Whole objects only: a block without `apiVersion` shows a few fields, or chart values. */
function manifestsIn(file: string): any[] {
  const text = readFileSync(join(ROOT, file), 'utf8');
  const blocks = file.endsWith('.md')
    ? [...text.matchAll(/^( *)```ya?ml\n(.*?)^\1```/gms)].map((match) => match[2]!)
    : [text];
  return blocks
    .flatMap((block) => parseAllDocuments(block, { version: '1.1' }))
    .map((document) => {
      if (document.errors.length > 0) throw new Error(`${file}: ${document.errors[0]!.message}`);
      return document.toJS();
    })
    .filter((object) => object?.apiVersion);
}

const files = globSync(['README.md', 'docs/**/*.md', 'examples/**/*.{md,yaml}'], { cwd: ROOT })
  .map((file) => ({ file, manifests: manifestsIn(file) }))
  .filter(({ manifests }) => manifests.length > 0);

test.each(files)('the API server and validate accept $file', async ({ manifests }) => {
  const namespace = await freshNamespace();
  for (const manifest of manifests) delete manifest.metadata?.namespace;
  const input = manifests.map((manifest) => JSON.stringify(manifest)).join('\n---\n');

  const args = ['create', '--dry-run=server', '--validate=strict', '-o', 'name', '-f', '-'];
  const accepted = await namespace.kubectl(args, { input: `---\n${input}` });
  expect(accepted.trim().split('\n')).toHaveLength(manifests.length);

  const ours = manifests.filter(({ apiVersion }) => apiVersion.startsWith('celery-operator.dev/'));
  // One by one, since a page may show the same object twice.
  for (const manifest of ours) {
    const result = await cli(['validate', '-f', '-'], { input: JSON.stringify(manifest) });
    expect(result, result.stdout + result.stderr).toMatchObject({ code: 0 });
  }
});
