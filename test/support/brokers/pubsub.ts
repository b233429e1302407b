// Workers speak gRPC to Google's in-memory Pub/Sub. The operator speaks REST to google_front.py.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../../rig/paths.ts';
import { Process } from '../../../rig/processes.ts';
import { pubSubServer } from '../../../rig/programs.ts';
import { waitFor } from '../../../rig/wait.ts';
import { freePort } from '../ports.ts';
import { hublessEnvironment } from './hubless.ts';

/** The account of the key that a process finds when it looks for an identity of its own. */
export const AMBIENT_ACCOUNT = 'operator@example.iam.gserviceaccount.com';
export const USER_ACCOUNT = 'shop@example.iam.gserviceaccount.com';

export function dummyKey(email: string) {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return {
    publicKey,
    file: { type: 'service_account', client_email: email, private_key: privateKey },
  };
}

let shared: ReturnType<typeof startServers> | undefined;

/** One pair for each test file. They end with the process. */
async function startServers() {
  const [program, python] = await Promise.all([pubSubServer(), hublessEnvironment()]);
  const [grpc, port] = [`127.0.0.1:${await freePort()}`, await freePort()];
  const endpoint = `http://127.0.0.1:${port}`;
  const folder = temporaryFolder('google');
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const { publicKey, file: key } = dummyKey(USER_ACCOUNT);
  writeFileSync(join(folder, 'public.pem'), publicKey);
  writeFileSync(
    join(folder, 'key.json'),
    JSON.stringify({ ...key, client_email: AMBIENT_ACCOUNT }),
  );
  // Keeps this process, and all that it starts, away from Google and from any metadata server.
  Object.assign(process.env, {
    PUBSUB_EMULATOR_HOST: grpc,
    CLOUDSDK_API_ENDPOINT_OVERRIDES_PUBSUB: endpoint,
    CLOUDSDK_API_ENDPOINT_OVERRIDES_MONITORING: endpoint,
    CLOUDSDK_API_ENDPOINT_OVERRIDES_IAMCREDENTIALS: endpoint,
    CLOUDSDK_CONFIG: folder,
    GOOGLE_APPLICATION_CREDENTIALS: join(folder, 'key.json'),
    METADATA_SERVER_DETECTION: 'none',
    NO_GCE_CHECK: 'True',
    no_grpc_proxy: '127.0.0.1',
  });

  const server = new Process([program, grpc]);
  await waitFor('Pub/Sub', () => server.output().includes('listening'), { signal: server.ended });
  const script = join(import.meta.dirname, 'google_front.py');
  const front = new Process([python, script, String(port), join(folder, 'public.pem')]);
  const answers = async () => (await fetch(`${endpoint}/test/none`)).ok;
  await waitFor("Google's front", answers, { timeoutMs: 120_000, signal: front.ended });
  return { endpoint, key };
}

interface ProjectState {
  /** What Monitoring shows, by subscription. */
  samples: Record<string, { count: number; at: Date }>;
  /** Methods such as `timeSeries.list`. */
  denied: string[];
  /** It takes requests with no login, as an emulator does. */
  anonymous: boolean;
}

export type PubSub = Awaited<ReturnType<typeof freshPubSub>>;

/** A new project. */
export async function freshPubSub() {
  const { endpoint, key } = await (shared ??= startServers());
  const project = `shop-${randomUUID().slice(0, 8)}`;
  async function set(state: Partial<ProjectState>): Promise<{ method: string; signer: string }[]> {
    const body = JSON.stringify(state);
    const response = await fetch(`${endpoint}/test/${project}`, { method: 'POST', body });
    return ((await response.json()) as any).calls;
  }
  return {
    project,
    endpoint,
    url: `gcpubsub://projects/${project}`,
    transportOptions: { operator_endpoint: endpoint, operator_key: key } as Record<string, unknown>,
    set,
    /** All that came through the front. */
    calls: () => set({}),
    [Symbol.asyncDispose]: async () => {},
  };
}
