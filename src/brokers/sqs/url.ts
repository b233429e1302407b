import { parseEntry } from '../../celery/broker-url.ts';
import { ENCODE_PASSWORD, UrlProblem } from '../../celery/url-parts.ts';

/** With no host, it is AWS's own endpoint. */
export interface SqsUrl {
  transport: 'sqs';
  host?: string;
  port?: number;
  accessKeyId?: string;
  secretAccessKey?: string;
}

export function parseSqsUrl(url: string): SqsUrl {
  if (url.includes(';')) throw new UrlProblem(`SQS takes no failover list; ${ENCODE_PASSWORD}`);
  const { host, port, username, password } = parseEntry(url);
  return { transport: 'sqs', host, port, accessKeyId: username, secretAccessKey: password };
}
