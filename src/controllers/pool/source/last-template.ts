// A pool outlasts its source, and a restart of the operator: its Deployment records the template.
import { z } from 'zod';
import { GROUP } from '../../../api/names.ts';
import { template, templateFrom } from '../../../api/pool-pod.ts';
import type { PodTemplate, TemplateSource } from '../../../api/pool.ts';
import { pack, unpack } from '../packed.ts';

export const TEMPLATE_ANNOTATION = `${GROUP}/followed-template`;

/** An object's annotations have 256 KiB, of which commonMetadata may take half. */
const LONGEST_RECORD = 100 * 1024;

// A stored format, as gzipped JSON in base64: later releases must go on reading it.
const recordSchema = z.object({ from: templateFrom, template });

/** Undefined if it is too large for an annotation. */
export function recordOf(from: TemplateSource, followed: PodTemplate): string | undefined {
  return pack({ from, template: followed }, LONGEST_RECORD);
}

/** Undefined unless it is whole, and of this very source. */
export function templateIn(record: string, from: TemplateSource): PodTemplate | undefined {
  const read = recordSchema.safeParse(unpack(record)).data;
  return read?.from.kind === from.kind && read.from.name === from.name ? read.template : undefined;
}
