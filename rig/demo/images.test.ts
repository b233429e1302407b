import { expect, test } from 'vitest';
import { splitImage } from './images.ts';
import { readExample } from './manifests.ts';

const DIGEST = `sha256:${'0a'.repeat(32)}`;

test.for<[string, string, string, string?]>([
  ['operator', 'operator', 'latest'],
  ['operator:20261231', 'operator', '20261231'],
  ['localhost:5001/a/operator', 'localhost:5001/a/operator', 'latest'],
  ['localhost:5001/operator:0.2.0', 'localhost:5001/operator', '0.2.0'],
  [`ghcr.io/a/operator:dev@${DIGEST}`, 'ghcr.io/a/operator', 'dev', DIGEST],
  [`operator@${DIGEST}`, 'operator', 'latest', DIGEST],
])("%s as the chart's values", ([image, repository, tag, digest = '']) => {
  expect(splitImage(image)).toEqual({ repository, tag, digest });
});

test('every container of the examples gets the image that was given', () => {
  const images = { operator: 'o', worker: 'w', redis: 'r' };
  const containers = ['examples/shop', 'examples/send-orders.yaml']
    .flatMap((path) => readExample(path, images))
    .flatMap(({ spec }) => spec.template?.spec.containers ?? []);
  expect(containers).toMatchObject(
    ['r', 'w', 'w'].map((image) => ({ image, imagePullPolicy: 'IfNotPresent' })),
  );
});
