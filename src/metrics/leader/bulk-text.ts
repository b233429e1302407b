// The same text as prom-client writes, for the leader's many series. The library builds several
// arrays for each sample and holds every line until the end: with 1,000 busy pools that is too
// slow for a process that also sends schedules on time, and too large for its memory limit.
import type { Family, Labels } from '../../telemetry/families.ts';

/** Short enough to be collected young. */
const CHUNK_LENGTH = 32 * 1024;

const labelTexts = new WeakMap<Labels, string>();

export function renderInBulk<Snapshot>(
  families: readonly Family<Snapshot>[],
  snapshot: Snapshot,
): Buffer[] {
  const chunks: Buffer[] = [];
  let text = '';
  for (const { name, type, help, samples } of families) {
    text += `\n# HELP ${name} ${escape(help)}\n# TYPE ${name} ${type}\n`;
    for (const { metricName = name, labels, sharedLabels, value } of samples(snapshot)) {
      const own = textOf(labels);
      const shared = textOf(sharedLabels);
      const all = own && shared ? `${own},${shared}` : own || shared;
      text += all ? `${metricName}{${all}} ${value}\n` : `${metricName} ${value}\n`;
      if (text.length < CHUNK_LENGTH) continue;
      chunks.push(Buffer.from(text));
      text = '';
    }
  }
  return [...chunks, Buffer.from(text)];
}

function textOf(labels: Labels | undefined): string {
  if (!labels) return '';
  let text = labelTexts.get(labels);
  if (text === undefined) {
    text = Object.entries(labels)
      .map(([name, value]) => `${name}="${escape(`${value}`).replaceAll('"', '\\"')}"`)
      .join(',');
    labelTexts.set(labels, text);
  }
  return text;
}

function escape(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
}
