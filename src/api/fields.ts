// Field types that several kinds share.
import { z } from 'zod';
import { parseCron } from '../calendar/cron.ts';
import { isTimeZone } from '../calendar/time-zone.ts';
import { DURATION_PATTERN, formatDuration, tryParseDuration } from '../time/duration.ts';
import { OBJECT_NAME_PATTERN } from './names.ts';
import { withCheck, withParser, withRules, type Rule } from './rules.ts';

const DURATION_RULE: Rule<string> = {
  cel: `self != '' && self.matches('${DURATION_PATTERN.source}')`,
  holds: (text) => tryParseDuration(text) !== undefined,
  message: 'must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d',
};

const ABOVE_ZERO_RULE: Rule<string> = {
  cel: `!self.matches('^(0+[dhms]+)+$')`,
  holds: (text) => !/^(0+[dhms]+)+$/.test(text),
  message: 'must be longer than zero',
};

const durationText = z
  .string({ error: ({ input }) => (input === undefined ? undefined : lacksUnit(input)) })
  .max(40)
  .refine((text) => !/^\d+$/.test(text), {
    error: ({ input }) => lacksUnit(Number(input)),
    abort: true,
  });

/** Celery takes seconds, so a bare number is the usual mistake. */
function lacksUnit(input: unknown): string {
  const seconds = typeof input === 'number' && input >= 0 && input < 1e9 ? input : 30;
  const example = Number.isInteger(seconds) ? `${seconds}s` : formatDuration(seconds * 1000);
  return `must be a duration. Give a unit, such as ${example}`;
}

export const duration = withRules(durationText, [DURATION_RULE]);

export const positiveDuration = withRules(durationText, [DURATION_RULE, ABOVE_ZERO_RULE]);

/**
 * CEL for a duration field's value. CEL's own duration() knows no days, and the API server's
 * cost estimate rules out simpler ways to add them.
 */
export function celDuration(field: string): string {
  const days = `int('0' + ${field}.substring(0, ${field}.contains('d') ? ${field}.indexOf('d') : 0))`;
  const rest = `duration('0s' + ${field}.substring(${field}.indexOf('d') + 1))`;
  return `(timestamp(${days} * 86400) - timestamp(0) + ${rest})`;
}

export const objectName = z
  .string()
  // The pattern would overflow the stack on a very long text.
  .max(253, { abort: true })
  .regex(OBJECT_NAME_PATTERN, 'must be a Kubernetes name: lower-case letters, digits, - and .');

export const brokerReference = objectName
  .default('default')
  .describe('The name of a CeleryBroker in this namespace.');

export const queueName = withRules(z.string().min(1).max(255), [
  {
    cel: `!self.contains(',') && self == self.trim()`,
    holds: (name) => !name.includes(',') && name === name.trim(),
    message: 'must be one queue name, with no comma and no space around it',
  },
]);

export const cronExpression = withParser(z.string().min(1).max(512, { abort: true }), parseCron);

export const timeZone = withCheck(z.string().min(1).max(64), (name) =>
  isTimeZone(name) ? undefined : 'must be an IANA time zone, such as Europe/Berlin or UTC',
);

export function count(minimum: number, maximum: number): z.ZodInt {
  return z.int().min(minimum).max(maximum);
}

/** Far above any real settings, and well below the 128 KiB that one environment variable holds. */
export const FREE_FORM_LIMIT_BYTES = 32 * 1024;

/** A map whose values are Celery's to judge. */
export const freeFormMap = withCheck(z.record(z.string(), z.unknown()), (value) =>
  Buffer.byteLength(JSON.stringify(value)) > FREE_FORM_LIMIT_BYTES
    ? `must be at most ${FREE_FORM_LIMIT_BYTES / 1024} KiB as JSON`
    : undefined,
);

export const countOrPercent = z
  .union([z.int().min(0), z.string().regex(/^[0-9]{1,3}%$/)], {
    error: 'must be a whole number, or a percentage such as 25%',
  })
  .meta({ 'x-kubernetes-int-or-string': true });

/**
 * Sets every default inside an object that the user left out. They are spelt out, because the API
 * server tries the object's CEL rules on its default as it stands.
 */
export function defaultingToEmpty<S extends z.ZodType>(schema: S): z.ZodPrefault<S> {
  return schema.prefault(schema.parse({}) as never);
}

const condition = z.object({
  type: z.string().describe('What the condition is about.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: z.string().describe('The cause, as one word.'),
  message: z.string().describe('The cause, and what to do about it.'),
  lastTransitionTime: z.string().describe('When the status last changed.'),
  observedGeneration: z.int().optional().describe('The generation that it was worked out from.'),
});

/** The status fields that every kind has. */
export const commonStatus = {
  observedGeneration: z.int().optional().describe('The generation that this status describes.'),
  conditions: z
    .array(condition)
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] })
    .optional()
    .describe('Ready says whether it works, and if not, what to do.'),
};
