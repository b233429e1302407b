"""What the probe does on each turn of Celery's loop, where it may use the connection."""

from __future__ import annotations

import time
from typing import Callable

from ..brokers.base import Broker
from ..drain.drain import Drain
from ..health.health import Health
from ..pools.base import Pool
from ..prefetch.adaptive import AdaptivePrefetch
from ..queues.pause import Pause
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .event_loop import EventLoop


class Turns:
    def __init__(
        self,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        health: Health,
        pause: Pause,
        drain: Drain,
        prefetch: AdaptivePrefetch | None,
    ) -> None:
        self.loop = EventLoop(self.turn, self._is_busy)
        self.prefetch = prefetch
        """None once the worker has been left to the app's own."""
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._health = health
        self._pause = pause
        self._drain = drain
        self._broker: Broker | None = None
        self._turning = False
        self._next_check = 0.0

    def on_connected(self, broker: Broker) -> None:
        self._broker = broker
        self._next_check = 0

    def on_finished(self, seconds: float) -> None:
        prefetch = self.prefetch
        if prefetch:
            prefetch.mode.note_finished(seconds)
            if prefetch.mode.limited and self._pool.runs_tasks_in_threads:
                self.loop.wake()

    def wake_if_needed(self, now: float) -> None:
        if self._is_busy() or now >= self._next_check:
            self.loop.wake()

    def turn(self) -> None:
        broker = self._broker
        if self._turning or broker is None or not broker.connected:
            return
        self._turning = True
        now = time.monotonic()
        changes = self._tracker.changes
        try:
            if self._drain.begun:
                self._run("drain", self._drain.step, broker, now)
                return
            self._run("pause", self._pause.step, broker, now)
            if self.prefetch:
                self._run("adaptivePrefetch", self._step_prefetch, broker, now)
            if now >= self._next_check:
                self._next_check = now + 1
                self._run("health", self._health.check, broker, now)
        finally:
            self._turning = False
            # The hub's other callbacks of this turn may have run already, and seen none of this.
            if changes != self._tracker.changes:
                self.loop.wake()

    def _is_busy(self) -> bool:
        return bool(self._drain.begun or self._tracker.running or self._tracker.waiting)

    def _run(
        self, feature: str, step: Callable[[Broker, float], None], broker: Broker, now: float
    ) -> None:
        try:
            step(broker, now)
        except broker.errors:
            # Celery answers these with a reconnect.
            raise
        except Exception as error:
            self._problems.fail(feature, error)

    def _step_prefetch(self, broker: Broker, now: float) -> None:
        problems = self._problems
        if problems.has_failed("adaptivePrefetch") or problems.has_failed("reporting"):
            self.prefetch = None
            try:
                broker.limit(None)
                broker.step()
            except Exception:
                broker.reconnect("the app's own prefetch could not be restored")
        elif self.prefetch:
            self.prefetch.step(broker, now)
            broker.step()
