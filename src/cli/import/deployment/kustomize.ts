// The files of a kustomization are not what is applied, and only kustomize can say what is.
import { basename, dirname, relative } from 'node:path';
import type { Manifest } from '../../manifests.ts';

export const BUILD_FIRST =
  'import what is applied: kustomize build FOLDER | celery-operator import deployment -f -';

const CHANGES_NOTHING = new Set(['apiVersion', 'kind', 'metadata', 'resources', 'bases']);

export function withoutKustomized(all: Manifest[]): { manifests: Manifest[]; lines: string[] } {
  const kustomizations = all.filter(isKustomization);
  const changing = kustomizations.filter(({ object }) =>
    Object.keys(object).some((field) => !CHANGES_NOTHING.has(field)),
  );
  if (changing.length === 0) {
    const lines = kustomizations.map(
      ({ file }) =>
        `skipped: ${file}: what it lists is not followed; if anything is missing, ${BUILD_FIRST}`,
    );
    return { manifests: all, lines };
  }
  // An overlay changes its bases too.
  const isKustomized = ({ file }: Manifest): boolean =>
    kustomizations.some((other) => !relative(dirname(other.file), file).startsWith('..'));
  return {
    manifests: all.filter((manifest) => !isKustomized(manifest)),
    lines: changing.map(
      ({ file }) =>
        `skipped: ${file}: it changes the objects that it lists, so no file of a kustomization is read; ${BUILD_FIRST.replace('FOLDER', () => dirname(file))}`,
    ),
  };
}

function isKustomization({ file, object }: Manifest): boolean {
  // Flux has a kind of this name too, which is an object like any other.
  return (
    /^kustomization\.ya?ml$/i.test(basename(file)) &&
    !String(object.apiVersion).includes('fluxcd.io')
  );
}
