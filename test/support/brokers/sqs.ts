// SQS is played by moto. A front gives each test an account of its own, and checks signatures.
import { createHash, createHmac, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, request } from 'node:http';
import { devNull } from 'node:os';
import { text } from 'node:stream/consumers';
import { Process } from '../../../rig/processes.ts';
import { celeryEnvironment } from '../../../rig/python.ts';
import { waitFor } from '../../../rig/wait.ts';
import { freePort } from '../ports.ts';

export const SQS_CLIENTS = ['moto==5.2.7', 'flask', 'flask-cors', 'pycurl'];

export const USER_KEY = { id: 'AKIAUSER', secret: 'user/secret' };
export const QUEUE_KEY = { id: 'AKIAQUEUE', secret: 'queue-secret' };
/** What a process finds when it looks for an identity of its own. */
export const AMBIENT_KEY = { id: 'AKIAAMBIENT', secret: 'ambient-secret' };

/** A python with moto, and with what Celery needs for SQS. */
export function sqsEnvironment(): Promise<string> {
  return celeryEnvironment('5.7', SQS_CLIENTS);
}

export interface SqsCall {
  action: string;
  keyId: string;
  region: string;
  body: string;
}

/** Keeps an AWS client away from AWS, from the metadata service and from the user's own files. */
export function awsEnvironment(endpoint: string): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: AMBIENT_KEY.id,
    AWS_SECRET_ACCESS_KEY: AMBIENT_KEY.secret,
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    BOTO_CONFIG: devNull,
    no_proxy: '127.0.0.1',
  };
}

/** For this process, and all that it starts from now on. */
export function confineAwsTo(endpoint: string): void {
  for (const name of Object.keys(process.env)) {
    if (name.startsWith('AWS_')) delete process.env[name];
  }
  Object.assign(process.env, awsEnvironment(endpoint));
}

let moto: Promise<{ port: number; python: string }> | undefined;

/** One for each test file. It ends with the process. */
async function startMoto() {
  const python = await sqsEnvironment();
  const port = await freePort();
  confineAwsTo(`http://127.0.0.1:${port}`);
  const server = new Process([python, '-m', 'moto.server', '-H', '127.0.0.1', '-p', String(port)]);
  // The first call loads its SQS, which takes longer than a client would wait.
  const answers = async () => (await callMoto(port, '123456789012', 'ListQueues', {})) && true;
  await waitFor('moto', answers, { timeoutMs: 180_000, signal: server.ended });
  return { port, python };
}

async function callMoto(port: number, account: string, action: string, input: object) {
  const response = await fetch(`http://127.0.0.1:${port}/`, {
    method: 'POST',
    headers: {
      authorization: 'AWS4-HMAC-SHA256 Credential=TEST/20260101/us-east-1/sqs/aws4_request, X',
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-target': `AmazonSQS.${action}`,
      'x-moto-account-id': account,
    },
    body: JSON.stringify(input),
  });
  const body = await response.text();
  if (!response.ok) throw new Error(`${action} gave ${response.status}: ${body}`);
  return JSON.parse(body || '{}');
}

export type Sqs = Awaited<ReturnType<typeof startSqs>>;

/** An empty SQS in us-east-1. */
export async function startSqs() {
  const { port: motoPort, python } = await (moto ??= startMoto());
  const account = String(randomInt(1e11, 1e12));
  const secrets = new Map([USER_KEY, QUEUE_KEY, AMBIENT_KEY].map((key) => [key.id, key.secret]));
  const calls: SqsCall[] = [];

  async function answer(incoming: IncomingMessage): Promise<[number, string, string?]> {
    const body = await text(incoming);
    const [keyId = '', , region = ''] = scopeOf(incoming);
    const action = String(incoming.headers['x-amz-target'] ?? body).replace(
      /^AmazonSQS\.|.*Action=(\w+).*/s,
      '$1',
    );
    calls.push({ action, keyId, region, body });
    if (!isSigned(incoming, body, secrets.get(keyId) ?? '')) {
      return [403, '{"__type":"com.amazon.coral.service#InvalidSignatureException"}'];
    }
    const headers = { ...incoming.headers, 'x-moto-account-id': account };
    const onward = request({
      host: '127.0.0.1',
      port: motoPort,
      method: 'POST',
      headers,
      agent: false,
    });
    const [reply] = (await once(onward.end(body), 'response')) as [IncomingMessage];
    const replied = await text(reply);
    const session = /<AccessKeyId>(.*?)<.*<SecretAccessKey>(.*?)</s.exec(replied);
    if (session) secrets.set(session[1]!, session[2]!);
    return [reply.statusCode!, replied, reply.headers['content-type']];
  }

  const server = createServer({ keepAliveTimeout: 120_000 }, (incoming, response) => {
    answer(incoming).then(
      ([status, body, type = 'application/x-amz-json-1.0']) =>
        response.writeHead(status, { 'content-type': type }).end(body),
      () => response.destroy(),
    );
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${port}`;
  const call = (action: string, input: object = {}) => callMoto(motoPort, account, action, input);
  const dispose = async () => server.close().closeAllConnections();
  return {
    url: `sqs://${USER_KEY.id}:${encodeURIComponent(USER_KEY.secret)}@127.0.0.1:${port}`,
    endpoint,
    /** A Celery that can speak to it. */
    python,
    /** All that came through the front. */
    calls,
    /** Asks moto directly, as in `call('ListQueues')`. */
    call,
    createQueue: async (name: string, Attributes: object = {}): Promise<string> =>
      (await call('CreateQueue', { QueueName: name, Attributes })).QueueUrl,
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
}

/** The key's id, the day, the region, the service and a constant. */
function scopeOf({ headers }: IncomingMessage): string[] {
  return /Credential=([^,]*)/.exec(headers.authorization ?? '')?.[1]?.split('/') ?? [];
}

/** Signature Version 4, for a POST to the root. */
function isSigned(incoming: IncomingMessage, body: string, secret: string): boolean {
  const { authorization = '', 'x-amz-date': date } = incoming.headers;
  const sha256 = (value: string) => createHash('sha256').update(value).digest('hex');
  const names = /SignedHeaders=([^,]*)/.exec(authorization)?.[1] ?? '';
  const lines = names.split(';').map((name) => `${name}:${String(incoming.headers[name])}\n`);
  const canonical = ['POST', '/', '', lines.join(''), names, sha256(body)].join('\n');
  const scope = scopeOf(incoming).slice(1);
  const signed = ['AWS4-HMAC-SHA256', date, scope.join('/'), sha256(canonical)].join('\n');
  const signature = [...scope, signed].reduce<Buffer>(
    (key, part) => createHmac('sha256', key).update(part).digest(),
    Buffer.from(`AWS4${secret}`),
  );
  return authorization.endsWith(`Signature=${signature.toString('hex')}`);
}
