import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import type { KubeObject } from '../kube/client.ts';
import { ROOT } from '../paths.ts';
import { IMAGE_ROLES, type Images, USUAL_IMAGES } from './images.ts';

/** The objects of a file or folder of the checkout. */
export function readObjects(path: string): KubeObject[] {
  const files = globSync(path.endsWith('.yaml') ? path : `${path}/*.yaml`, { cwd: ROOT });
  return files
    .toSorted()
    .flatMap((file) => parseAllDocuments(readFileSync(join(ROOT, file), 'utf8')))
    .map((document) => document.toJS());
}

/** An example's objects, with these images in place of the usual ones. */
export function readExample(path: string, images: Images): KubeObject[] {
  const objects = readObjects(path);
  for (const container of objects.flatMap(({ spec }) => spec.template?.spec.containers ?? [])) {
    const role = IMAGE_ROLES.find((one) => USUAL_IMAGES[one] === container.image);
    if (!role) throw new Error(`The demo has no flag for ${container.image}, in ${path}`);
    // Otherwise a "latest" that was loaded onto the node would be looked for in a registry.
    Object.assign(container, { image: images[role], imagePullPolicy: 'IfNotPresent' });
  }
  return objects;
}
