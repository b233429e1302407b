"""The drain: take nothing new, hand back what waits, let the rest finish, cut at the deadline.

The event loop keeps turning throughout, so acks, heartbeats and remote control still work.
"""

from __future__ import annotations

import math
import os
import time
from typing import Any, Callable

from celery import bootsteps, signals
from celery.worker import state

from ..brokers.base import Broker
from ..hand_back import hand_back, withdraw
from ..pools.base import Pool
from ..support.config import Config
from ..support.native import log, new_lock, start_thread
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .cut import Cut

# How long after the deadline the event loop may still do the cut. A BRPOP takes a second to end.
_LOOP_PATIENCE_SECONDS = 1.5
_EXIT_PATIENCE_SECONDS = 5.0
_STILL_LOOP_PATIENCE_SECONDS = 15.0


class Drain:
    def __init__(
        self,
        worker: Any,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        flush_report: Callable[[], None],
    ) -> None:
        self.begun = False
        self.done = False
        self._worker = worker
        self._config = config
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._flush_report = flush_report
        self._cut = Cut(worker.app, pool, tracker, config.requeue)
        self._cut_once = new_lock()
        self._deadline = math.inf
        self._started_at = 0.0
        self._running_at_start = 0
        self._handed_back = 0
        self._exit_code = 0
        self._announced = False
        self._warned = False
        self._was_idle = False
        self._moved_at = 0.0
        self._stopped_broker: Broker | None = None
        self._parked: list[Any] = []

    def begin(self, seconds_ago: float = 0) -> None:
        """Like hasten(), only sets fields, so that a signal handler may call it."""
        self._deadline = min(self._deadline, time.monotonic() - seconds_ago + self._config.timeout)
        if not self.begun:
            self._started_at = time.time() - seconds_ago
            self._running_at_start = len(self._tracker.running)
            self._moved_at = time.monotonic()
            self.begun = True

    def hasten(self, seconds_left: float, exit_code: int = 0) -> None:
        self.begin()
        self._deadline = min(self._deadline, time.monotonic() + seconds_left)
        self._exit_code = exit_code

    def report(self) -> dict[str, int]:
        return {
            "startedAt": int(self._started_at * 1000),
            "running": self._running_at_start,
            "handedBack": self._handed_back,
            "requeued": self._cut.requeued,
            "abandoned": self._cut.abandoned,
        }

    def park(self, request: Any) -> None:
        """Keeps a task that came too late to start, until it can be handed back."""
        self._parked.append(request)

    def stop_taking(self, broker: Broker) -> None:
        if self._stopped_broker is not broker:
            self._stopped_broker = broker
            broker.stop()

    def step(self, broker: Broker, now: float) -> None:
        """Runs in the event loop."""
        if self.done:
            return
        self._moved_at = now
        self.stop_taking(broker)
        self._announce()
        self._warn_if_due(now)
        tracker = self._tracker
        if not broker.is_quiet():
            return
        if tracker.waiting or tracker.delayed:
            self._handed_back += hand_back(tracker.unstarted(), self._pool, broker, tracker)
        idle = self._is_idle()
        if idle and self._was_idle:
            # One turn of the loop has passed, which sent the last acks.
            self._finish()
        elif not idle and now >= self._deadline:
            self._cut_tasks(broker)
        self._was_idle = idle

    def watch(self, broker: Broker | None, now: float) -> None:
        """Runs in the probe's thread, for what a missing or blocked event loop leaves undone."""
        if now >= self._deadline + _EXIT_PATIENCE_SECONDS:
            self._cut.give_up()
            self._exit_now()
        if self._is_stuck(now):
            self._deadline = min(self._deadline, now)
        if self.done:
            return
        if broker is None or not broker.connected or self._problems.has_failed("drain"):
            # With no connection to keep, Celery's own warm shutdown waits for tasks as well.
            state.should_stop = self._exit_code
            if self._pool.can_warn_from_any_thread:
                self._warn_if_due(now)
            if self._is_idle():
                self._finish()
                return
        if now >= self._deadline + _LOOP_PATIENCE_SECONDS and not self._cut_once.locked():
            usable = broker if broker is not None and broker.kind.is_thread_safe else None
            start_thread(lambda: self._cut_tasks(usable, in_loop=False))

    def on_disconnected(self) -> None:
        """The broker will deliver these again, so they must not start here as well."""
        withdraw(self._tracker.unstarted(), self._pool, self._tracker)
        self._announce()

    def _is_stuck(self, now: float) -> bool:
        """With no task running and a loop that stands still, there is nothing to wait for."""
        if self._tracker.running or state.active_requests:
            self._moved_at = now
        patience = min(_STILL_LOOP_PATIENCE_SECONDS, self._config.stuck_after)
        shutting_down = self._worker.blueprint.state in (bootsteps.CLOSE, bootsteps.TERMINATE)
        return now - self._moved_at >= patience and not shutting_down

    def _is_idle(self) -> bool:
        if state.active_requests:
            return False
        tracker = self._tracker
        return self._problems.has_failed("reporting") or not (tracker.running or tracker.waiting)

    def _announce(self) -> None:
        if self._announced:
            return
        self._announced = True
        seconds = max(self._deadline - time.monotonic(), 0)
        log(f"draining: {self._running_at_start} running, {seconds:.0f}s to the deadline")
        signals.worker_shutting_down.send(
            sender=self._worker.hostname,
            sig="SIGTERM",
            how="Cold" if self._exit_code else "Warm",
            exitcode=self._exit_code,
        )

    def _warn_if_due(self, now: float) -> None:
        if self._warned or not 0 < self._deadline - now <= self._config.warn_before:
            return
        self._warned = True
        with self._problems.guard("warnBefore"):
            for held in list(self._tracker.running):
                self._pool.warn(held)

    def _cut_tasks(self, broker: Broker | None, in_loop: bool = True) -> None:
        if not self._cut_once.acquire(False):
            return
        with self._problems.guard("requeue"):
            self._cut.run(broker, self._flush_report)
        if broker is not None and not in_loop:
            # ETA tasks, which the broker would otherwise keep until the visibility timeout.
            with self._problems.guard("handBack"):
                self._handed_back += hand_back(
                    self._tracker.unstarted(), self._pool, broker, self._tracker
                )
        if not (in_loop and self._pool.can_kill):
            self._exit_now()

    def _finish(self) -> None:
        self.done = True
        state.should_stop = self._exit_code

    def _exit_now(self) -> None:
        self.done = True
        try:
            self._flush_report()
        finally:
            os._exit(self._exit_code)
