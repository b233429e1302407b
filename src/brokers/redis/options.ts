import type { Endpoint } from '../../celery/broker-url.ts';
import type { TlsSettings } from '../broker.ts';
import { checksOf } from '../network/tls.ts';
import { invalidOption, mapOption, textOption, type Options } from '../transport-options.ts';

/** The transport options that say where kombu keeps things. */
export interface RedisOptions {
  keyPrefix: string;
  separator: string;
  /** Ascending. */
  prioritySteps: number[];
  unackedKey: string;
  unackedIndexKey: string;
  visibilityTimeoutMs: number;
}

export interface SentinelOptions {
  masterName: string;
  minOtherSentinels: number;
  /** The sentinels' own, which is not the master's. */
  access: Pick<Endpoint, 'username' | 'password' | 'tls'>;
}

const MOST_PRIORITY_STEPS = 256;

export function redisOptions(options: Options): RedisOptions {
  return {
    keyPrefix: textOption(options, 'global_keyprefix') ?? '',
    separator: textOption(options, 'sep') ?? '\x06\x16',
    prioritySteps: prioritySteps(options['priority_steps'] ?? [0, 3, 6, 9]),
    unackedKey: textOption(options, 'unacked_key') ?? 'unacked',
    unackedIndexKey: textOption(options, 'unacked_index_key') ?? 'unacked_index',
    visibilityTimeoutMs: (amount(options, 'visibility_timeout') ?? 3600) * 1000,
  };
}

/** What comes before a fanout exchange's name in its channel, with {db} for the database. */
export function fanoutTemplate({ fanout_prefix: prefix = true }: Options): string {
  return typeof prefix === 'string' ? prefix : prefix ? '/{db}.' : '';
}

export function sentinelOptions(options: Options, tls?: TlsSettings): SentinelOptions {
  const masterName = textOption(options, 'master_name');
  if (!masterName) throw invalidOption('master_name', "set, to the master's name in Sentinel");
  const kwargs = mapOption(options, 'sentinel_kwargs');
  // As redis-py reads it: null and 0 mean "none" too.
  const verifyCertificate = ![null, 0, 'none'].some((none) => kwargs['ssl_cert_reqs'] === none);
  const verifyHostName = verifyCertificate && kwargs['ssl_check_hostname'] !== false;
  const checks = tls ? checksOf(tls) : { verifyCertificate, verifyHostName };
  const isSecure = Object.hasOwn(kwargs, 'ssl') ? kwargs['ssl'] : tls;
  return {
    masterName,
    minOtherSentinels: amount(options, 'min_other_sentinels') ?? 0,
    access: {
      username: textOption(kwargs, 'username', 'sentinel_kwargs.'),
      password: textOption(kwargs, 'password', 'sentinel_kwargs.'),
      tls: isSecure ? checks : undefined,
    },
  };
}

function amount(options: Options, name: string): number | undefined {
  const value = options[name] ?? undefined;
  if (value === undefined || (typeof value === 'number' && value >= 0)) return value;
  throw invalidOption(name, 'a number that is not negative, without quotes');
}

function prioritySteps(value: unknown): number[] {
  const isStep = (step: unknown): step is number => Number.isInteger(step) && Number(step) >= 0;
  const steps: unknown[] = Array.isArray(value) ? value : [];
  if (steps.length === 0 || steps.length > MOST_PRIORITY_STEPS || !steps.every(isStep)) {
    throw invalidOption('priority_steps', `a list of 1 to ${MOST_PRIORITY_STEPS} whole numbers`);
  }
  return [...new Set(steps)].sort((a, b) => a - b);
}
