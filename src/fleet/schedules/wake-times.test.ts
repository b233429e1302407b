import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { WakeTimes } from './wake-times.ts';

test('whoever asks again each time it is told knows the earliest time of each queue', async () => {
  const queues = ['a', 'b'];
  const change = fc.tuple(
    fc.nat(3),
    fc.constantFrom(...queues),
    fc.option(fc.nat(5)),
    fc.boolean(),
  );
  const property = fc.property(fc.array(change, { maxLength: 40, size: 'max' }), (changes) => {
    const times = new WakeTimes();
    const truth = new Map<number, { queue: string; time: number }>();
    const [told, known] = [new Set<string>(), new Map<string, number | undefined>()];
    times.onChange(({ queue }) => told.add(queue));
    for (const [uid, queue, time, asks] of changes) {
      if (time === null) {
        times.delete(String(uid));
        truth.delete(uid);
      } else {
        times.set(String(uid), { brokerKey: 'b', queue }, time);
        truth.set(uid, { queue, time });
      }
      if (!asks) continue;
      for (const name of told) known.set(name, times.earliest({ brokerKey: 'b', queue: name }));
      told.clear();
      for (const name of queues) {
        const all = [...truth.values()].filter((one) => one.queue === name).map((one) => one.time);
        expect(known.get(name) ?? Infinity).toBe(Math.min(...all));
      }
    }
  });
  await fc.assert(property, { seed: 6 });
});
