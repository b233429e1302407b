import { setFlagsFromString } from 'node:v8';

/**
 * V8 sizes its heap for throughput, and lets the garbage of a burst of status writes double the
 * operator's memory. These two flags are read at each collection, so they can be set this late.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
}
