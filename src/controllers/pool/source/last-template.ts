// A pool outlasts its source, and a restart of the operator: its Deployment records the template.
import { gunzipSync, gzipSync } from 'node:zlib';
import { z } from 'zod';
import { GROUP } from '../../../api/names.ts';
import { template, templateFrom } from '../../../api/pool-pod.ts';
import type { PodTemplate, TemplateSource } from '../../../api/pool.ts';
import { canonicalJson, parseJson } from '../../../json/json.ts';

export const TEMPLATE_ANNOTATION = `${GROUP}/followed-template`;

/** An object's annotations have 256 KiB, of which commonMetadata may take half. */
const LONGEST_RECORD = 100 * 1024;
const LONGEST_JSON = 8 * 1024 * 1024;

// A stored format, as gzipped JSON in base64: later releases must go on reading it.
const recordSchema = z.object({ from: templateFrom, template });

/** Undefined if it is too large for an annotation. */
export function recordOf(from: TemplateSource, followed: PodTemplate): string | undefined {
  const record = gzipSync(canonicalJson({ from, template: followed })).toString('base64');
  return record.length <= LONGEST_RECORD ? record : undefined;
}

/** Undefined unless it is whole, and of this very source. */
export function templateIn(record: string, from: TemplateSource): PodTemplate | undefined {
  try {
    const json = gunzipSync(Buffer.from(record, 'base64'), { maxOutputLength: LONGEST_JSON });
    const read = recordSchema.parse(parseJson(json.toString()));
    return read.from.kind === from.kind && read.from.name === from.name ? read.template : undefined;
  } catch {
    return undefined;
  }
}
