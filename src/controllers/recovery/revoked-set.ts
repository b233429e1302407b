// Celery's revocations, as its workers would remember them.
import { z } from 'zod';
import type { StoredRevocations } from '../../protocol/recovery.ts';
import { setNewest } from '../../support/collections.ts';

/** Celery's REVOKE_EXPIRES and REVOKES_MAX. */
export const REVOKED_FOR_MS = 3 * 3600_000;
export const MOST_REVOKED = 50_000;
/** How much longer an id is kept, for a task whose ETA lies beyond those hours. */
export const KEPT_FOR_ETAS_MS = 400 * 86_400_000;
const LONGEST_TEXT = 255;

const text = z.string().max(LONGEST_TEXT);
const stamp = z.union([text, z.number()]);
const oneOrMore = <S extends z.ZodType>(item: S): z.ZodType<z.output<S>[]> =>
  z
    .unknown()
    .transform((given) => [given].flat().flatMap((each) => item.safeParse(each).data ?? []));

const command = z.discriminatedUnion('method', [
  z.object({ method: z.literal('revoke'), arguments: z.object({ task_id: oneOrMore(text) }) }),
  z.object({
    method: z.literal('revoke_by_stamped_headers'),
    arguments: z.object({
      headers: z.union([
        z.record(text, oneOrMore(stamp)),
        // As `celery control` sends them.
        z
          .array(text)
          .transform((pairs) =>
            Object.fromEntries(
              pairs.map((pair) => pair.split('=')).map(([key = '', value = '']) => [key, [value]]),
            ),
          ),
      ]),
    }),
  }),
]);

const stored = z.object({
  ids: z.array(z.tuple([text, z.number()])),
  stamps: z.array(z.tuple([text, stamp, z.number()])),
}) satisfies z.ZodType<StoredRevocations>;

export class RevokedSet {
  /** Oldest first. */
  #ids = new Map<string, number>();
  /** By the JSON of a header and a value. */
  #stamps = new Map<string, number>();

  /** Takes the body of a control message. Returns whether it revoked anything. */
  hear(body: Buffer, now: number): boolean {
    const heard = body.includes('"revoke') ? parse(command, body.toString()) : undefined;
    const until = now + REVOKED_FOR_MS;
    if (heard?.method === 'revoke') {
      for (const id of heard.arguments.task_id) setNewest(this.#ids, id, until, MOST_REVOKED);
    } else {
      for (const [header, values] of Object.entries(heard?.arguments.headers ?? {})) {
        for (const value of values)
          setNewest(this.#stamps, JSON.stringify([header, value]), until, MOST_REVOKED);
      }
    }
    return heard !== undefined;
  }

  /** Adds what an earlier leader stored. */
  merge(json: string): void {
    const { ids = [], stamps = [] } = parse(stored, json) ?? {};
    const keyed = stamps.map(
      ([header, value, until]) => [JSON.stringify([header, value]), until] as const,
    );
    this.#ids = new Map([...ids, ...this.#ids].slice(-MOST_REVOKED));
    this.#stamps = new Map([...keyed, ...this.#stamps].slice(-MOST_REVOKED));
  }

  /** Undefined when none holds any more. */
  toStored(now: number): string | undefined {
    for (const [id, until] of this.#ids) if (until + KEPT_FOR_ETAS_MS <= now) this.#ids.delete(id);
    for (const [key, until] of this.#stamps) if (until <= now) this.#stamps.delete(key);
    if (this.#ids.size + this.#stamps.size === 0) return undefined;
    const stamps = [...this.#stamps].map(([key, until]) => [
      ...(JSON.parse(key) as unknown[]),
      until,
    ]);
    return JSON.stringify({ ids: [...this.#ids], stamps });
  }
}

function parse<S extends z.ZodType>(schema: S, json: string): z.output<S> | undefined {
  try {
    return schema.safeParse(JSON.parse(json)).data;
  } catch {
    return undefined;
  }
}
