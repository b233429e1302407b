// The demo's three images: their names, and how a user makes them.
import { shellWord } from './shell.ts';

export const IMAGE_ROLES = ['operator', 'worker', 'redis'] as const;
export type ImageRole = (typeof IMAGE_ROLES)[number];
export type Images = Record<ImageRole, string>;

/** As the chart and the examples name them. */
export const USUAL_IMAGES: Images = {
  operator: 'localhost/celery-operator:dev',
  worker: 'localhost/shop:dev',
  redis: 'redis:7',
};

const NAME = /^((?:\w[\w.-]*(?::\d+)?\/)?[a-z0-9][\w./-]*)(?::(\w[\w.-]*))?(?:@(sha256:\w{64}))?$/;

/** The chart's values for an image, unless the name is none. */
export function splitImage(image: string): Record<string, string> | undefined {
  const [, repository, tag = 'latest', digest = ''] = NAME.exec(image) ?? [];
  return repository === undefined ? undefined : { repository, tag, digest };
}

/** The commands that put these images on a kind cluster, indented. */
export function howToLoad(images: Images, roles: readonly ImageRole[], context: string): string {
  const make = {
    operator: `docker build -t ${images.operator} .`,
    worker: `docker build -t ${images.worker} examples/shop`,
    redis: `docker pull ${images.redis}`,
  };
  const cluster = /^kind-(.+)/.exec(context)?.[1] ?? 'CLUSTER';
  const names = roles.map((role) => images[role]).join(' ');
  const load = `kind load docker-image --name ${shellWord(cluster)} ${names}   # on kind only`;
  return [...roles.map((role) => make[role]), load].map((line) => `  ${line}`).join('\n');
}
