"""Adaptive prefetch: the app's own while tasks are short, else only what can start."""

from __future__ import annotations

from typing import Any, Callable

from ..brokers.base import Broker
from ..brokers.parcel import is_redelivered
from ..hand_back import hand_back
from ..pools.base import Pool
from ..tasks.tracker import Held, Tracker
from . import rules

_LOOK_SECONDS = rules.LONGEST_WAIT_SECONDS / 20


class AdaptivePrefetch:
    def __init__(
        self, consumer: Any, pool: Pool, tracker: Tracker, slots: Callable[[], int]
    ) -> None:
        """`slots`: those that can be used just now, which may be fewer than the pool has."""
        self._slots = slots
        self.mode = rules.Mode(consumer.prefetch_multiplier)
        self._consumer = consumer
        self._pool = pool
        self._tracker = tracker
        self._next_look = 0.0

    def attach(self, broker: Broker) -> None:
        broker.limit(self._room if self.mode.limited else None)

    def step(self, broker: Broker, now: float) -> None:
        surplus: list[Held] = []
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            surplus = self._surplus(now)
        if surplus:
            self.mode.note_surplus(now)
        if self.mode.update(now):
            self.attach(broker)
        if surplus and broker.is_quiet():
            # Only once each, or a task could go from one full worker to the next for ever.
            can_run = self._slots() > 0
            first_time = [held for held in surplus if not (can_run and _was_redelivered(held))]
            hand_back(first_time, self._pool, broker, self._tracker)

    def _surplus(self, now: float) -> list[Held]:
        tracker = self._tracker
        with tracker.lock:
            oldest = next(iter(tracker.waiting), None)
            # Spares a copy of what may be a long line.
            if oldest is None or not rules.has_waited_too_long(oldest.since, now):
                return []
            slots, running = self._slots(), len(tracker.running)
            waiting = list(tracker.waiting)
        return rules.surplus(waiting, slots, running, now)

    def _room(self) -> int:
        tracker = self._tracker
        return rules.room(
            self._slots(),
            len(tracker.running),
            len(tracker.delayed),
            len(tracker.waiting),
            self._consumer.qos.value,
        )


def _was_redelivered(held: Held) -> bool:
    request = held.request()
    return request is None or held.is_job or is_redelivered(request.message)
