"""On each turn of the loop, prefork adds every child's pipe to the poller, or removes every one."""

from __future__ import annotations

from typing import Any, Callable, Iterable

from ..upstream.feature import call_upstream
from ..upstream.pools import AsynPoolJobs, HubWriters, PreforkTaskPool


def spare_the_poller(
    worker: Any,
    for_each: Callable[..., None],
    pipes: Iterable[int],
    source: Any,
    action: Any,
    *args: Any,
    **options: Any,
) -> None:
    hub = worker.hub
    if options.get("consolidate"):
        if _write_to_idle_children(hub, PreforkTaskPool(worker.pool).processes, pipes):
            return
    elif action in (hub.remove_writer, hub.remove):
        pipes = [pipe for pipe in pipes if pipe in hub.writers or pipe in hub.readers]
        if not pipes:
            return
    for_each(pipes, source, action, *args, **options)


def _write_to_idle_children(hub: Any, processes: Any, pipes: Iterable[int]) -> bool:
    """Returns whether no job is left. Celery's write waits by itself for a pipe that is full."""
    pool = AsynPoolJobs(processes)
    unsent, busy = pool.unsent, pool.pipes_of_busy_children
    idle = [pipe for pipe in pipes if pipe not in busy]
    if len(idle) < len(unsent):
        return False
    call_upstream(HubWriters(hub).write_to, idle[: len(unsent)])
    return not unsent
