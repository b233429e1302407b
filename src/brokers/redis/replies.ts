import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { Clock } from '../../time/clock.ts';

/** The server as a whole is unfit, whatever the command was. */
const SERVER_STATE = /^(?:LOADING|BUSY|MASTERDOWN|READONLY|NOAUTH|MOVED|CROSSSLOT|CLUSTERDOWN)\b/;
const RETRY_SCRIPTS_AFTER_MS = 60_000;

export function isReplyError(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Redis turned down this one command, for its key or for want of permission. */
export function isRefusal(error: unknown): error is Error {
  return isReplyError(error) && !SERVER_STATE.test(causeOf(error));
}

/** Before release 7, Redis wraps the error that a script's command met in one of its own. */
export function causeOf({ message }: Error): string {
  return /^ERR Error running script .*?: -?([A-Z]{4,} .*)$/s.exec(message)?.[1] ?? message;
}

/** For `catch`: a refusal becomes a value, and any other error stays one. */
export function keepRefusal(error: unknown): Error {
  if (isRefusal(error)) return error;
  throw error;
}

/** Sends the commands that `send` issues in one write, and waits for them all. */
export function together<T>(redis: Redis, send: () => Promise<T>[]): Promise<T[]> {
  redis.stream.cork();
  try {
    return Promise.all(send());
  } finally {
    redis.stream.uncork();
  }
}

export class Script {
  readonly #source: string;
  readonly #sha: string;

  constructor(source: string) {
    this.#source = source;
    this.#sha = createHash('sha1').update(source).digest('hex');
  }

  async run(redis: Redis, keys: string[], args: (string | number)[]): Promise<unknown> {
    try {
      return await redis.evalsha(this.#sha, keys.length, ...keys, ...args);
    } catch (error) {
      if (!isReplyError(error) || !error.message.startsWith('NOSCRIPT')) throw error;
      return redis.eval(this.#source, keys.length, ...keys, ...args);
    }
  }
}

/** A script that we can do without. Once Redis has refused it, it is left alone for a while. */
export class OptionalScript {
  readonly #script: Script;
  readonly #clock: Clock;
  #restsUntil = -Infinity;

  constructor(script: Script, clock: Clock) {
    this.#script = script;
    this.#clock = clock;
  }

  /** Undefined when it is refused. */
  async run(redis: Redis, keys: string[], args: (string | number)[]): Promise<unknown> {
    if (this.#clock.monotonic() < this.#restsUntil) return undefined;
    const reply = await this.#script.run(redis, keys, args).catch(keepRefusal);
    if (!(reply instanceof Error)) return reply;
    if (!reply.message.includes('WRONGTYPE')) {
      this.#restsUntil = this.#clock.monotonic() + RETRY_SCRIPTS_AFTER_MS;
    }
    return undefined;
  }
}
