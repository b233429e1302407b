// Every link in the manual, and every mention of a page in the code, leads somewhere.
import { existsSync, globSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../rig/paths.ts';

const read = (file: string): string => readFileSync(join(ROOT, file), 'utf8');

function prose(page: string): string {
  return read(page).replaceAll(/^ *```.*?^ *```/gms, '');
}

/** As GitHub makes them. */
function anchorsOf(page: string): string[] {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title = '']) =>
    title
      .toLowerCase()
      .replaceAll(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(target: string): boolean {
  const [file = '', anchor] = target.split('#');
  return existsSync(join(ROOT, file)) && (!anchor || anchorsOf(file).includes(anchor));
}

function linksOf(page: string): string[] {
  return [...prose(page).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link = '']) =>
    link.startsWith('#') ? page + link : join(dirname(page), link),
  );
}

const pages = globSync(['*.md', '{docs,examples}/**/*.md'], { cwd: ROOT });

test.each(pages)('the links of %s lead somewhere', (page) => {
  expect(linksOf(page).filter((link) => !leadsSomewhere(link))).toEqual([]);
});

test('the README lists every page', () => {
  const listed = linksOf('README.md');
  const manual = pages.filter((page) => page.startsWith('docs/'));

  expect(manual.length).toBeGreaterThan(0);
  expect(manual.filter((page) => !listed.includes(page))).toEqual([]);
});

test('the pages that messages, alerts and charts name exist', () => {
  const mentions = globSync('{src,rig,charts,deploy,examples}/**', { cwd: ROOT })
    .filter((file) => statSync(join(ROOT, file)).isFile())
    .flatMap((file) => read(file).match(/\bdocs\/[\w/-]+\.md(?:#[\w-]+)?/g) ?? []);

  expect(mentions.length).toBeGreaterThan(0);
  expect(mentions.filter((mention) => !leadsSomewhere(mention))).toEqual([]);
});
