import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Kube, KubeObject } from '../../../rig/kube/client.ts';

/** A target for each port of each container, under the labels that Prometheus gives it. */
function targetsOf({ metadata, spec, status }: KubeObject): object[] {
  if (!status.podIP) return [];
  const labels = Object.entries(metadata.labels).map(([name, value]) => [
    `__meta_kubernetes_pod_label_${name.replaceAll(/\W/g, '_')}`,
    value,
  ]);
  return [...spec.containers, ...(spec.initContainers ?? [])]
    .flatMap(({ ports = [] }) => ports)
    .map(({ name, containerPort }) => ({
      targets: [`${status.podIP}:${containerPort}`],
      labels: {
        ...Object.fromEntries(labels),
        __meta_kubernetes_namespace: metadata.namespace,
        __meta_kubernetes_pod_name: metadata.name,
        __meta_kubernetes_pod_phase: status.phase,
        __meta_kubernetes_pod_container_port_name: name,
      },
    }));
}

/**
 * Debian builds Prometheus without Kubernetes discovery. This does the work of its `pod` role over
 * HTTP discovery, for the pods at whatever path of the API it is asked for.
 */
export async function startPodDiscovery(kube: Kube) {
  const server = createServer((request, response) => {
    kube.request('GET', request.url!).then(
      ({ items }) =>
        response
          .writeHead(200, { 'content-type': 'application/json' })
          .end(JSON.stringify(items.flatMap(targetsOf))),
      () => response.writeHead(502).end(),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
