"""Returns tasks that have not begun to the broker, for another worker to take."""

from __future__ import annotations

from typing import Any

from celery.worker import state

from .brokers.base import Broker
from .pools.base import Pool
from .tasks.tracker import Held, Tracker


def disown(held: Held, request: Any) -> None:
    """From here on Celery neither runs the task nor records an outcome for it."""
    held.withdrawn = True
    request.acknowledged = True
    state.task_ready(request)


def withdraw(tasks: list[Held], pool: Pool, tracker: Tracker) -> list[tuple[Held, Any]]:
    """Returns those that could be kept from starting, each with its request."""
    requests = {held: held.request() for held in tasks}
    taken = set(pool.withdraw([held for held in tasks if held.offered]))
    withdrawn = []
    for held, request in requests.items():
        if request is None:
            tracker.forget(held)
        elif held in taken or not held.offered:
            disown(held, request)
            tracker.forget(held)
            withdrawn.append((held, request))
    return withdrawn


def hand_back(tasks: list[Held], pool: Pool, broker: Broker, tracker: Tracker) -> int:
    withdrawn = withdraw([held for held in tasks if held.shared], pool, tracker)
    if withdrawn:
        broker.give_back([(request.message, held.source) for held, request in withdrawn])
    for held, _request in withdrawn:
        tracker.handed_back(held)
    return len(withdrawn)
