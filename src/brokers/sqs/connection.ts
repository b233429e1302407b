import http from 'node:http';
import https from 'node:https';
import type { SQS, SQSClientConfig } from '@aws-sdk/client-sqs';
import type { Endpoint } from '../../celery/broker-url.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { withDeadline } from '../network/deadline.ts';
import { CALL_DEADLINE_MS, CLIENT_NAME } from '../network/link.ts';
import { hostAndPort, lookupIn } from '../network/socket.ts';
import type { Access } from './access.ts';
import { explainSqsError, notSqs, SqsRefusal, statusOf } from './failure.ts';

type Sdk = typeof import('./client.ts');

/** Well above a full page of queue URLs. */
const LARGEST_REPLY_BYTES = 1024 * 1024;
const SHORTEST_ROLE_SESSION_SECONDS = 900;

/** The calls that go to one endpoint under one signature. It never sends anything twice. */
export class SqsConnection {
  /** For messages. */
  readonly endpoint: Endpoint;
  readonly #access: Access;
  readonly #clock: Clock;
  readonly #agent: http.Agent;
  readonly #closed = new AbortController();
  #client: Promise<SQS> | undefined;

  constructor(access: Access, { clock, namespace }: BrokerSettings) {
    this.endpoint = access.endpoint ?? { host: `sqs.${access.region}.amazonaws.com`, port: 443 };
    this.#access = access;
    this.#clock = clock;
    const Agent = access.endpoint && !access.endpoint.tls ? http.Agent : https.Agent;
    // A Service of the user's must never stand in for AWS when the identity is the operator's.
    const searched = access.endpoint && access.signer.kind === 'Keys' ? namespace : undefined;
    this.#agent = new Agent({
      keepAlive: true,
      autoSelectFamily: true,
      lookup: lookupIn(searched),
    });
  }

  /** Runs one call within a deadline. Calls may overlap. Rejects only with a BrokerError. */
  async use<T>(
    action: string,
    work: (sqs: SQS, options: { abortSignal: AbortSignal }) => Promise<T>,
  ): Promise<T> {
    const call = new AbortController();
    try {
      // Outside the deadline, which is for the network.
      const sqs = await (this.#client ??= import('./client.ts').then((sdk) => this.#create(sdk)));
      this.#closed.signal.throwIfAborted();
      const abortSignal = AbortSignal.any([call.signal, this.#closed.signal]);
      return await withDeadline(this.#clock, CALL_DEADLINE_MS, work(sqs, { abortSignal }));
    } catch (error) {
      call.abort();
      if (this.#closed.signal.aborted) {
        throw new BrokerError('Unreachable', 'the connection has been closed');
      }
      const { signer } = this.#access;
      throw explainSqsError(error, { action: `sqs:${action}`, endpoint: this.endpoint, signer });
    }
  }

  close(): void {
    this.#closed.abort();
    this.#agent.destroy();
  }

  #create(sdk: Sdk): SQS {
    const { region, endpoint } = this.#access;
    return new sdk.SQS({
      region,
      endpoint: endpoint && `${endpoint.tls ? 'https' : 'http'}://${hostAndPort(endpoint)}`,
      credentials: this.#credentials(sdk),
      // As in kombu, a queue's URL is only its name. It must not choose where a signature goes.
      useQueueUrlAsEndpoint: false,
      maxAttempts: 1,
      defaultsMode: 'legacy',
      userAgentAppId: CLIENT_NAME,
      requestHandler: {
        [this.#agent instanceof https.Agent ? 'httpsAgent' : 'httpAgent']: this.#agent,
      },
      streamCollector: (body: AsyncIterable<Buffer>) => this.#collect(body),
    });
  }

  /** Undefined makes the SDK look for the operator's own. */
  #credentials(sdk: Sdk): SQSClientConfig['credentials'] {
    const { signer, region } = this.#access;
    switch (signer.kind) {
      case 'Keys':
        return { accessKeyId: signer.accessKeyId, secretAccessKey: signer.secretAccessKey };
      case 'Operator':
        return undefined;
      case 'Role':
        // The SDK keeps them until shortly before they expire.
        return () => assumeRole(sdk, signer.roleArn, region);
    }
  }

  async #collect(body: AsyncIterable<Buffer>): Promise<Uint8Array> {
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of body) {
      bytes += chunk.length;
      if (bytes > LARGEST_REPLY_BYTES) throw notSqs(this.endpoint);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}

async function assumeRole(
  sdk: Sdk,
  roleArn: string,
  region: string,
): Promise<{
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}> {
  const sts = new sdk.STSClient({ region, maxAttempts: 1, userAgentAppId: CLIENT_NAME });
  const command = new sdk.AssumeRoleCommand({
    RoleArn: roleArn,
    RoleSessionName: CLIENT_NAME,
    DurationSeconds: SHORTEST_ROLE_SESSION_SECONDS,
  });
  try {
    const abortSignal = AbortSignal.timeout(CALL_DEADLINE_MS);
    const { Credentials: given } = await sts.send(command, { abortSignal });
    return {
      accessKeyId: given?.AccessKeyId ?? '',
      secretAccessKey: given?.SecretAccessKey ?? '',
      sessionToken: given?.SessionToken,
      expiration: given?.Expiration,
    };
  } catch (error) {
    if (statusOf(error) !== 403) throw error;
    throw new SqsRefusal(
      'AuthenticationFailed',
      "STS does not let the operator take sts_role_arn; name its identity in the role's trust policy",
    );
  } finally {
    sts.destroy();
  }
}
