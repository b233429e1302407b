import { z } from 'zod';
import { objectName } from './fields.ts';
import { exactlyOneOf, withRules } from './rules.ts';

export function keyIn(kind: 'Secret' | 'ConfigMap'): z.ZodObject<{
  name: z.ZodString;
  key: z.ZodString;
}> {
  return z.object({
    name: objectName.describe(`The name of a ${kind} in this namespace.`),
    key: z.string().min(1).max(253).describe(`The key in that ${kind}.`),
  });
}

const optional = z
  .boolean()
  .optional()
  .describe('If the key is missing, the variable is not set, and that is no error by itself.');

const valueFrom = withRules(
  z.object({
    secretKeyRef: keyIn('Secret').extend({ optional }).optional().describe('One key of a Secret.'),
    configMapKeyRef: keyIn('ConfigMap')
      .extend({ optional })
      .optional()
      .describe('One key of a ConfigMap.'),
  }),
  [exactlyOneOf(['secretKeyRef', 'configMapKeyRef'])],
);

const variable = withRules(
  z.object({
    name: z
      .string()
      .max(200, { abort: true })
      .regex(
        /^[-._a-zA-Z][-._a-zA-Z0-9]*$/,
        'must be letters, digits, _, - and ., such as PASSWORD',
      )
      .describe('The NAME in $(NAME).'),
    value: z
      .string()
      .max(4096)
      .optional()
      .describe('Its value, which may use the variables before it.'),
    valueFrom: valueFrom.optional().describe('Where its value is kept.'),
  }),
  [
    {
      cel: '!has(self.value) || !has(self.valueFrom)',
      holds: (item) => item.value === undefined || item.valueFrom === undefined,
      message: 'set value or valueFrom, not both',
    },
  ],
);

export const brokerEnv = withRules(z.array(variable).max(64), [
  {
    cel: 'self.all(a, self.exists_one(b, b.name == a.name))',
    holds: (items) => new Set(items.map(({ name }) => name)).size === items.length,
    message: 'each name may be used once',
  },
]);

export type BrokerVariable = z.output<typeof variable>;
