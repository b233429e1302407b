import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';
import { CELERY_VERSIONS, celeryEnvironment } from '../../rig/python.ts';

// kombu removes its callback like this when a lost connection is collected, which may be in any turn.
const SCRIPT = `
from kombu.asynchronous import Hub
from celery_operator_probe.delivery.event_loop import EventLoop

hub, loop, turns = Hub(), EventLoop(), []
poll = lambda: None
hub.on_tick.add(poll)
loop.turn = lambda: (hub.on_tick.discard(poll), turns.append(loop.wake()))
loop.join_hub(hub)
hub.run_once()
hub.run_once()
print(len(turns))`;

test.for(CELERY_VERSIONS)(
  "Celery %s's loop goes on when a turn of the probe removes a callback",
  async (celery) => {
    const env = { PYTHONPATH: join(ROOT, 'src/probe'), PYTHONDONTWRITEBYTECODE: '1' };
    const turns = await run([await celeryEnvironment(celery), '-c', SCRIPT], { env });
    expect(turns.trim()).toBe('2');
  },
);
