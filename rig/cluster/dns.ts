import { createSocket } from 'node:dgram';
import { ApiError, type Kube } from '../kube/client.ts';

const HEADER_BYTES = 12;
const [TYPE_A, TYPE_CNAME] = [1, 5];
const [NO_ERROR, SERVER_FAILURE, NO_SUCH_NAME] = [0, 2, 3];
const SERVICE_NAME = /^([a-z0-9-]+)\.([a-z0-9-]+)\.svc\.cluster\.local$/;

/** The cluster's DNS: the addresses of Services that have one, and ExternalNames. It forwards nothing. */
export function serveServiceNames(kube: Kube, address: string): void {
  const socket = createSocket('udp4', (query, client) => {
    answer(kube, query).then(
      (reply) => socket.send(reply, client.port, client.address),
      (error) => console.error('Dropped a DNS query:', error),
    );
  });
  socket.bind(53, address);
}

async function answer(kube: Kube, query: Buffer): Promise<Buffer> {
  const labels: string[] = [];
  let offset = HEADER_BYTES;
  for (let length; (length = query.readUInt8(offset++)) > 0; offset += length) {
    labels.push(query.toString('latin1', offset, offset + length));
  }
  const { code, ip, alias } = await lookUp(kube, labels.join('.').toLowerCase());
  const type = query.readUInt16BE(offset);
  const data = { [TYPE_A]: ip, [TYPE_CNAME]: alias && encodeName(alias) }[type];
  // The record points back at the question's name, and may be kept for five seconds.
  const record = data
    ? [0xc0, HEADER_BYTES, 0, type, 0, 1, 0, 0, 0, 5, 0, data.length, ...data]
    : [];
  const flagsAndCounts = [0x85, 0x80 | code, 0, 1, 0, data ? 1 : 0, 0, 0, 0, 0];
  const question = query.subarray(HEADER_BYTES, offset + 4);
  return Buffer.from([...query.subarray(0, 2), ...flagsAndCounts, ...question, ...record]);
}

function encodeName(name: string): number[] {
  return [...name.split('.').flatMap((label) => [label.length, ...Buffer.from(label)]), 0];
}

async function lookUp(
  kube: Kube,
  name: string,
): Promise<{ code: number; ip?: number[]; alias?: string }> {
  const [, service, namespace] = SERVICE_NAME.exec(name) ?? [];
  if (!service) return { code: NO_SUCH_NAME };
  try {
    const { spec } = await kube.request(
      'GET',
      `/api/v1/namespaces/${namespace}/services/${service}`,
    );
    const { externalName: alias } = spec;
    if (alias) return { ...(await lookUp(kube, alias)), alias };
    if (!spec.clusterIP || spec.clusterIP === 'None') return { code: NO_SUCH_NAME };
    return { code: NO_ERROR, ip: spec.clusterIP.split('.').map(Number) };
  } catch (error) {
    const missing = error instanceof ApiError && error.status === 404;
    return { code: missing ? NO_SUCH_NAME : SERVER_FAILURE };
  }
}
