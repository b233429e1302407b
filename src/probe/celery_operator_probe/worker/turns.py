"""What the probe does on each turn of Celery's loop, where it may use the connection."""

from __future__ import annotations

import time
from typing import Any, Callable

from ..brokers.base import Broker
from ..drain.drain import Drain
from ..health.health import Health
from ..pools.base import Pool
from ..prefetch.adaptive import AdaptivePrefetch
from ..queues.pause import Pause
from ..recovery.recovery import Recovery
from ..slots.gate import Gate
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from .event_loop import EventLoop

# The loop turns several times for each task. Only a limited prefetch needs every turn.
_REST_SECONDS = 0.005


class Turns:
    def __init__(
        self,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        health: Health,
        pause: Pause,
        drain: Drain,
        gate: Gate,
        prefetch: AdaptivePrefetch | None,
        recovery: Recovery | None,
        start: Callable[[Held, Any], None],
    ) -> None:
        self.loop = EventLoop(self.turn, self._is_busy)
        self.prefetch = prefetch
        """None once the worker has been left to the app's own."""
        self.lacks_recovery = False
        """It could not be set up on this connection."""
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._health = health
        self._pause = pause
        self._drain = drain
        self._gate = gate
        self._recovery = recovery
        self._start = start
        self._broker: Broker | None = None
        self._turning = False
        self._next_check = 0.0
        self._rests_until = 0.0

    def on_connected(self, broker: Broker) -> None:
        self._broker = broker
        self._next_check = 0

    def on_finished(self, held: Held, seconds: float) -> None:
        prefetch, gate = self.prefetch, self._gate
        gate.on_finished(held)
        if prefetch:
            prefetch.mode.note_finished(seconds)
        if self._broker is not None:
            self._broker.wake()
        if self._pool.runs_tasks_in_threads:
            if gate.line or (prefetch and prefetch.mode.limited):
                self.loop.wake()
        elif gate.line and self._pool.shares_main_thread and not self._pool.holds_event_loop:
            # A green pool's loop cannot be woken.
            gate.step(time.monotonic())

    def wake_if_needed(self, now: float) -> None:
        if self._is_busy() or now >= self._next_check:
            self.loop.wake()

    def turn(self) -> None:
        now = time.monotonic()
        if now < self._rests_until:
            return
        broker = self._broker
        if self._turning or broker is None or not broker.connected:
            return
        self._turning = True
        changes = self._tracker.changes
        try:
            if self._drain.begun:
                self._run("drain", self._step_drain, broker, now)
                self._run("recovery", self._step_recovery, broker, now)
                if self._gate.line:
                    self._run("slots", self._step_gate, broker, now)
                return
            self._run("pause", self._pause.step, broker, now)
            if self._recovery is not None and now >= self._recovery.next_step:
                self._run("recovery", self._step_recovery, broker, now)
            self._run("slots", self._step_gate, broker, now)
            if self.prefetch:
                self._run("adaptivePrefetch", self._step_prefetch, broker, now)
            if now >= self._next_check:
                self._next_check = now + 1
                self._run("health", self._health.check, broker, now)
            is_limited = self.prefetch is not None and self.prefetch.mode.limited
            if self._tracker.waiting and not is_limited and not self._gate.line:
                self._rests_until = now + _REST_SECONDS
        finally:
            self._turning = False
            # The hub's other callbacks of this turn may have run already, and seen none of this.
            if changes != self._tracker.changes:
                self.loop.wake()

    def _is_busy(self) -> bool:
        has_tasks = self._tracker.running or self._tracker.waiting
        return bool(has_tasks or self._drain.begun or (self._recovery and self._recovery.is_busy))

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

    def _step_drain(self, broker: Broker, now: float) -> None:
        recovery = None if self._problems.has_failed("recovery") else self._recovery
        self._drain.step(broker, now, recovery is not None and recovery.holds_messages())

    def _step_recovery(self, broker: Broker, now: float) -> None:
        if self.lacks_recovery and not self._drain.begun:
            self.lacks_recovery = False
            broker.reconnect("recovery could not be set up")
        if self._recovery is not None:
            self._recovery.step(broker, now, self._pause.queues, self._start, self._drain.begun)

    def _step_gate(self, _broker: Broker, now: float) -> None:
        if self._gate.step(now):
            self.loop.wake()
        seconds = self._gate.looks_again_in
        if seconds is not None:
            self.loop.wake_in(seconds)

    def _step_prefetch(self, broker: Broker, now: float) -> None:
        problems = self._problems
        if problems.has_failed("adaptivePrefetch") or problems.has_failed("reporting"):
            self.prefetch = None
            self._gate.stop_growing()
            try:
                broker.limit(None)
                broker.step()
            except Exception:
                broker.reconnect("the app's own prefetch could not be restored")
        elif self.prefetch:
            self.prefetch.step(broker, now)
            broker.step()
