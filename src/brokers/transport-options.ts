// Reads Celery's broker_transport_options. Errors name an option, and never show its value.
import { isObject } from '../json/json.ts';
import { OPERATOR_KEY } from '../protocol/worker-config.ts';
import { BrokerError } from './broker.ts';

export type Options = Record<string, unknown>;

/** `parent` is the path to `options`, with its last dot. */
export function textOption(options: Options, name: string, parent = ''): string | undefined {
  const value = options[name] ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw invalidOption(parent + name, 'a string');
}

export function mapOption(options: Options, name: string, parent = ''): Options {
  const value = options[name] ?? {};
  if (isObject(value)) return { ...value };
  throw invalidOption(parent + name, 'a map');
}

export function invalidOption(name: string, expected: string): BrokerError {
  return new BrokerError('InvalidOptions', `transportOptions.${name} must be ${expected}`);
}

/** A pod can be given a Secret's value only whole. */
export function audienceOf(options: object): 'ForWorkers' | 'ForOperator' | 'Mixed' {
  if (!Object.hasOwn(options, OPERATOR_KEY)) return 'ForWorkers';
  return Object.keys(options).every((name) => name.startsWith('operator_'))
    ? 'ForOperator'
    : 'Mixed';
}
