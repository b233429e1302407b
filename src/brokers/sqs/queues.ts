import { BrokerError, type BrokerSettings } from '../broker.ts';
import { accessTo } from './access.ts';
import { SqsConnection } from './connection.ts';
import { MissingQueue, notSqs } from './failure.ts';
import { nameProblem, sqsName, type PredefinedQueue, type SqsOptions } from './options.ts';
import type { SqsUrl } from './url.ts';

export interface SqsQueue {
  name: string;
  url: string;
  connection: SqsConnection;
}

export interface Counts {
  visible: number;
  inFlight: number;
  delayed: number;
}

const PAGE_SIZE = 1000;
const MOST_PAGES = 20;

/** Finds Celery's queues in SQS, with only the calls that kombu makes, and so may make. */
export class SqsQueues {
  readonly #prefix: string;
  readonly #connections = new Map<string, SqsConnection>();
  /** Absent with predefined queues, which are all that there are. */
  readonly #lister: SqsConnection | undefined;
  /** By name in SQS. It holds only queues that exist and were asked for. */
  readonly #known = new Map<string, SqsQueue>();

  constructor(url: SqsUrl, options: SqsOptions, settings: BrokerSettings) {
    const connectionTo = (queue?: PredefinedQueue): SqsConnection => {
      const access = accessTo(url, options, settings.cloudIdentity, queue);
      const key = JSON.stringify(access);
      const connection = this.#connections.get(key) ?? new SqsConnection(access, settings);
      this.#connections.set(key, connection);
      return connection;
    };
    this.#prefix = options.prefix;
    this.#lister = options.predefined.size === 0 ? connectionTo() : undefined;
    for (const [name, queue] of options.predefined) {
      this.#known.set(name, { name, url: queue.url, connection: connectionTo(queue) });
    }
  }

  get connections(): SqsConnection[] {
    return [...this.#connections.values()];
  }

  /** Looks for those that are not known yet, all in one listing. */
  async discover(queues: readonly string[]): Promise<void> {
    const connection = this.#lister;
    const names = queues.map((queue) => sqsName(this.#prefix, queue));
    const missing = new Set(names.filter((name) => !this.#known.has(name) && !nameProblem(name)));
    if (!connection || missing.size === 0) return;
    const request = { QueueNamePrefix: commonPrefix([...missing]), MaxResults: PAGE_SIZE };
    let token: string | undefined;
    for (let pages = 0; pages < MOST_PAGES; pages++) {
      const page = await connection.use('ListQueues', (sqs, options) =>
        sqs.listQueues({ ...request, NextToken: token }, options),
      );
      for (const url of Array.isArray(page.QueueUrls) ? page.QueueUrls : []) {
        const name = typeof url === 'string' ? url.slice(url.lastIndexOf('/') + 1) : '';
        if (missing.delete(name)) this.#known.set(name, { name, url, connection });
      }
      token = page.NextToken;
      if (!token || missing.size === 0) return;
    }
    throw new BrokerError(
      'Refused',
      `SQS lists more than ${MOST_PAGES * PAGE_SIZE} queues; set queue_name_prefix or predefined_queues`,
    );
  }

  /** Undefined for one that does not exist yet. Throws for one that a worker could not use. */
  find(queue: string): SqsQueue | undefined {
    const name = sqsName(this.#prefix, queue);
    const found = this.#known.get(name);
    if (found) return found;
    const problem = this.#lister
      ? nameProblem(name)
      : new BrokerError('Refused', `transportOptions.predefined_queues has no "${name}"; add it`);
    if (problem) throw problem;
    return undefined;
  }

  /** Undefined if the queue has been deleted, and a worker would create it again. */
  async count(queue: SqsQueue): Promise<Counts | undefined> {
    const { url, connection } = queue;
    const names = [
      'ApproximateNumberOfMessages',
      'ApproximateNumberOfMessagesNotVisible',
      'ApproximateNumberOfMessagesDelayed',
    ] as const;
    try {
      const { Attributes: found } = await connection.use('GetQueueAttributes', (sqs, options) =>
        sqs.getQueueAttributes({ QueueUrl: url, AttributeNames: [...names] }, options),
      );
      const read = (name: (typeof names)[number]): number => {
        if (!/^\d{1,15}$/.test(found?.[name] ?? '')) throw notSqs(connection.endpoint);
        return Number(found?.[name]);
      };
      return { visible: read(names[0]), inFlight: read(names[1]), delayed: read(names[2]) };
    } catch (error) {
      if (error instanceof MissingQueue && this.forget(queue)) return undefined;
      throw error;
    }
  }

  /** Call it for a queue that SQS says is gone. False for a predefined one, which stays. */
  forget({ name }: SqsQueue): boolean {
    if (this.#lister) this.#known.delete(name);
    return this.#lister !== undefined;
  }

  /** Makes one call with each signature, to learn whether SQS takes it. */
  async check(): Promise<void> {
    const request = { QueueNamePrefix: sqsName(this.#prefix, ''), MaxResults: 1 };
    if (this.#lister) {
      await this.#lister.use('ListQueues', (sqs, options) => sqs.listQueues(request, options));
      return;
    }
    const samples = new Map(this.#known.values().map((queue) => [queue.connection, queue]));
    const checks = samples.values().map((queue) =>
      this.count(queue).catch((error: unknown) => {
        if (!(error instanceof MissingQueue)) throw error;
      }),
    );
    await Promise.all(checks);
  }
}

function commonPrefix(names: string[]): string {
  return names.reduce((prefix, name) => {
    let length = 0;
    while (length < prefix.length && prefix[length] === name[length]) length++;
    return prefix.slice(0, length);
  });
}
