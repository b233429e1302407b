"""Returns tasks that have not begun to the broker, for another worker to take."""

from __future__ import annotations

import logging
from typing import Any

from celery.worker import state

from .brokers.base import Broker
from .pools.base import Pool
from .support.native import log
from .tasks.tracker import Held, Tracker

_LOGGER = logging.getLogger("celery.operator")


def acknowledge(request: Any) -> None:
    """On the event loop's next turn, whatever Celery believes of the message."""
    request.on_ack(_LOGGER, request.connection_errors)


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
    leaving = [held for held in tasks if held.can_leave]
    # The next worker may not have heard that one was revoked. Celery settles it when it is asked.
    requests = [(held, held.request()) for held in leaving if not held.offered]
    revoked = {held for held, r in requests if r and r.id in state.revoked and r.revoked()}
    withdrawn = withdraw([held for held in leaving if held not in revoked], pool, tracker)
    if withdrawn:
        try:
            broker.give_back([(request.message, held.source) for held, request in withdrawn])
        except broker.errors:
            raise
        except Exception as error:
            # Nothing here will run them any more. Closing the connection returns them.
            log(f"could not hand tasks back ({type(error).__name__}); reconnecting")
            broker.reconnect("tasks could not be handed back")
    for held, _request in withdrawn:
        tracker.handed_back(held)
    return len(withdrawn)
