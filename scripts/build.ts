// Writes the programs that ship: `tsx scripts/build.ts [FOLDER]`, by default into dist.
import { cpSync, existsSync, globSync, rmSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { build, type Plugin } from 'esbuild';

const root = resolve(import.meta.dirname, '..');
const output = resolve(process.argv[2] ?? join(root, 'dist'));

// Each broker's client.ts is a file of its own, so that an operator parses only those that it uses.
// It must hold nothing of ours, or a class would exist twice.
const clientName = (folder: string): string => `${basename(folder)}-client`;
const clients = globSync('src/brokers/*/client.ts', { cwd: root });
const lazyClients: Plugin = {
  name: 'lazy-clients',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^\.\/client\.ts$/ }, ({ resolveDir, kind }) => {
      if (!clients.includes(relative(root, join(resolveDir, 'client.ts')))) return undefined;
      if (kind !== 'dynamic-import') return { errors: [{ text: 'Load a client with import().' }] };
      return { path: `./${clientName(resolveDir)}.js`, external: true };
    }),
};

await build({
  absWorkingDir: root,
  entryPoints: {
    'celery-operator': 'src/cli/main.ts',
    sidecar: 'src/sidecar/main.ts',
    ...Object.fromEntries(clients.map((path) => [clientName(dirname(path)), path])),
  },
  plugins: [lazyClients],
  // The usual entry reads its WebAssembly from a file beside it.
  alias: { '@platformatic/wasm-utils': '@platformatic/wasm-utils/bundled' },
  outdir: output,
  bundle: true,
  // Names are kept, so that a stack trace in a user's log can be read.
  minifySyntax: true,
  minifyWhitespace: true,
  platform: 'node',
  format: 'esm',
  target: 'node24',
  // Bundled CommonJS packages call require() for Node's own modules.
  banner: {
    js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
  },
  logLevel: 'warning',
});

// Python sources are read at run time from the folder of the same name beside the bundle.
for (const folder of ['probe', 'beat-reader']) {
  const target = join(output, folder);
  if (existsSync(target)) rmSync(target, { recursive: true });
  cpSync(join(root, 'src', folder), target, {
    recursive: true,
    filter: (path) => basename(path) !== '__pycache__',
  });
}
