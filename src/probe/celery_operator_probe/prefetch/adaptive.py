"""Adaptive prefetch: the app's own while tasks are short, else only what can start.

A worker begins limited, so that the first pod of a burst does not take the work of the others.
"""

from __future__ import annotations

from typing import Any

from ..brokers.base import Broker
from ..hand_back import hand_back
from ..pools.base import Pool
from ..tasks.tracker import Held, Tracker

LONGEST_WAIT_SECONDS = 1.0
SHORT_TASKS_IN_A_ROW = 8
HOLD_AFTER_HAND_BACK_SECONDS = 5.0
_UNLIMITED_MULTIPLIER = 100


class AdaptivePrefetch:
    def __init__(self, consumer: Any, pool: Pool, tracker: Tracker) -> None:
        self.limited = True
        self._consumer = consumer
        self._pool = pool
        self._tracker = tracker
        self._short_in_a_row = 0
        self._wants_limit = True
        self._hold_until = 0.0
        self._next_look = 0.0
        # A full window of tasks this short is worked off within the longest wait.
        multiplier = consumer.prefetch_multiplier or _UNLIMITED_MULTIPLIER
        self._short_seconds = LONGEST_WAIT_SECONDS / multiplier

    def attach(self, broker: Broker) -> None:
        broker.limit(self._room if self.limited else None)

    def note_finished(self, seconds: float) -> None:
        if seconds <= self._short_seconds:
            self._short_in_a_row += 1
            if self._short_in_a_row >= SHORT_TASKS_IN_A_ROW:
                self._wants_limit = False
        else:
            self._short_in_a_row = 0
            if seconds > LONGEST_WAIT_SECONDS:
                self._wants_limit = True

    def step(self, broker: Broker, now: float) -> None:
        surplus: list[Held] = []
        if now >= self._next_look:
            self._next_look = now + LONGEST_WAIT_SECONDS / 20
            surplus = self._surplus(now)
        if surplus:
            self._wants_limit = True
            self._short_in_a_row = 0
            self._hold_until = now + HOLD_AFTER_HAND_BACK_SECONDS
        if self._wants_limit != self.limited and (self._wants_limit or now >= self._hold_until):
            self.limited = self._wants_limit
            self.attach(broker)
        if surplus and broker.is_quiet():
            # Only once each: a broker may drop a message that has been delivered too often.
            first_time = [held for held in surplus if not _was_redelivered(held)]
            hand_back(first_time, self._pool, broker, self._tracker)

    def _surplus(self, now: float) -> list[Held]:
        """The tasks behind full slots, once the first of them has waited too long."""
        tracker = self._tracker
        with tracker.lock:
            oldest = next(iter(tracker.waiting), None)
            if oldest is None or now - oldest.since < LONGEST_WAIT_SECONDS:
                return []
            free = max(self._pool.slots() - len(tracker.running), 0)
            behind = list(tracker.waiting)[free:]
        return behind if behind and now - behind[0].since >= LONGEST_WAIT_SECONDS else []

    def _room(self) -> int:
        tracker = self._tracker
        room = self._pool.slots() - len(tracker.running) - len(tracker.waiting)
        # Tasks behind a rate limit take no slot, so the app's own window has to bound them.
        window: int = self._consumer.qos.value
        return min(room, window - len(tracker.delayed) - len(tracker.waiting)) if window else room


def _was_redelivered(held: Held) -> bool:
    request = held.request()
    return request is None or bool(request.message.delivery_info.get("redelivered"))
