"""Lets go of an ETA task before the broker's limit on a hold, and so has it delivered anew."""

from __future__ import annotations

import math
import time
import weakref
from itertools import islice, takewhile
from typing import Any

from celery.worker import state

from ..brokers.custody import DEATHS_HEADER
from ..brokers.outlet import Outlet
from ..brokers.parcel import Parcel
from ..hand_back import disown
from ..support.native import log
from ..tasks.tracker import Held, Tracker

_LOOK_SECONDS = 1
_MOST_AT_ONCE = 100


class LongEtas:
    """Runs in the event loop."""

    def __init__(self, consumer: Any, tracker: Tracker, outlet: Outlet) -> None:
        self._consumer = consumer
        self._tracker = tracker
        self._outlet = outlet
        self._next_look = 0.0
        timer = consumer.timer
        call_at = timer.call_at

        def note_entry(
            eta: float, function: Any, args: Any = (), *rest: Any, **options: Any
        ) -> Any:
            entry = call_at(eta, function, args, *rest, **options)
            held = getattr(args[0], "probe_held", None) if args else None
            if held is not None:
                held.timer_entry = weakref.ref(entry)
            return entry

        timer.call_at = note_entry

    def step(self, now: float, longest_hold: float) -> None:
        if now < self._next_look or longest_hold == math.inf:
            return
        with self._tracker.lock:
            # They are in the order of their arrival.
            old = takewhile(lambda held: now - held.since >= longest_hold, self._tracker.delayed)
            due = list(islice((held for held in old if held.shared), _MOST_AT_ONCE))
        self._next_look = now + (_LOOK_SECONDS if len(due) < _MOST_AT_ONCE else 0)
        for held in due:
            request = held.request()
            if request is None or (request.id in state.revoked and request.revoked()):
                continue
            parcel = Parcel.of(request.message, held.source)
            try:
                self._outlet.publish(parcel.with_headers({DEATHS_HEADER: held.deaths or None}))
            except Exception as error:
                log(f"could not publish a task for later again: {type(error).__name__}")
                self._next_look = now + 10 * _LOOK_SECONDS
                return
            disown(held, request)
            cancel_timer(held, self._consumer)
            self._tracker.handed_back(held)
            request.message.ack()


def cancel_timer(held: Held, consumer: Any) -> None:
    """For a task that has been withdrawn. Until its ETA it would keep the prefetch raised."""
    entry = held.timer_entry and held.timer_entry()
    if entry is not None and held.eta > time.time():
        # gevent's timer ignores a cancellation, and each keeps the entry until it is due.
        entry.fun, entry.args = (lambda: None), ()
        consumer.qos.decrement_eventually()
