import type { z } from 'zod';
import type { Rule } from './rules.ts';

export interface PrinterColumn {
  name: string;
  type: 'string' | 'integer' | 'boolean' | 'date';
  jsonPath: string;
  /** 1: shown only by `-o wide`. */
  priority?: 1;
}

/** One custom resource: the source of its types, its CRD, its validation and its reference page. */
export interface Kind<Spec extends z.ZodType = z.ZodType, Status extends z.ZodType = z.ZodType> {
  kind: string;
  plural: string;
  shortName: string;
  description: string;
  spec: Spec;
  status: Status;
  /** Shown between Ready and Age. */
  columns: PrinterColumn[];
  /** Set where the name becomes a label value. */
  maxNameLength?: number;
  /** A check of the name against the spec. Its CEL starts from the whole object. */
  nameRule?: Pick<Rule<never>, 'cel' | 'message'> & {
    holds(name: string, spec: z.output<Spec>): boolean;
  };
  scale?: { specReplicasPath: string; statusReplicasPath: string; labelSelectorPath: string };
}
