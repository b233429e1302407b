"""The state of a shutdown, and its end. Without the drain, this is Celery's own warm shutdown."""

from __future__ import annotations

import os
import time
from typing import Callable

from celery import signals
from celery.worker import state

from ..contract import DrainState, Report
from ..delivery import Core, Part
from ..support.native import log
from .rules import Timeline


class Shutdown(Part):
    feature_name = "shutdown"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        config = core.config
        self.timeline = Timeline(config.timeout, config.warn_before, config.stuck_after)
        self.counts = DrainState(startedAt=0, running=0, handedBack=0, requeued=0, abandoned=0)
        self.is_done = False
        self.is_in_app_handler: Callable[[], bool] = lambda: False
        self.before_exit: Callable[[], None] = lambda: None
        self._exit_code = 0
        self._is_logged = self._is_announced = self._is_announcing = False

    def begin(self, seconds_ago: float = 0) -> None:
        """Like hasten(), it only sets fields, so that a signal handler may call it."""
        self.timeline.note_request(time.monotonic() - seconds_ago)
        if not self.core.is_draining:
            self.counts["startedAt"] = int((time.time() - seconds_ago) * 1000)
            self.counts["running"] = self.core.deliveries.count("Running")
            self.timeline.note_movement(time.monotonic())
            self.core.is_draining = True

    def hasten(self, seconds_left: float, exit_code: int = 0) -> None:
        self.begin()
        self.timeline.end_by(time.monotonic() + seconds_left)
        self._exit_code = exit_code

    def on_signal(self) -> None:
        """A task that holds the main thread can hear of the drain only from a signal handler."""
        if self.feature.is_on and self.core.pool.shares_main_thread and self._is_running():
            self._announce()

    def step(self, now: float) -> None:
        if self.core.is_draining and not self.is_done:
            self.timeline.note_movement(now)

    def tell_everyone(self) -> None:
        """Logs the drain's start, and sends worker_shutting_down, once each."""
        if not self._is_logged:
            self._is_logged = True
            seconds = max(self.timeline.deadline - time.monotonic(), 0)
            log(f"draining: {self.counts['running']} running, {seconds:.0f}s to the deadline")
        self._announce()

    def on_disconnected(self) -> None:
        if self.core.is_draining:
            self.tell_everyone()

    def watch(self, now: float) -> None:
        """Does what a blocked event loop, or one with no connection, leaves undone."""
        core = self.core
        if not core.is_draining:
            return
        if self.timeline.is_exit_overdue(now):
            self.before_exit()
            self.exit_now()
        self.timeline.note_watch(
            now,
            busy=self._is_running() or self._is_announcing or self.is_in_app_handler(),
            shutting_down=core.worker.blueprint.human_state() in ("closing", "terminating"),
        )
        if not self.is_done and not (core.is_connected and core.features["drain"].is_on):
            # Celery's own warm shutdown waits for running tasks as well.
            self._ask_celery_to_stop()
            if core.pool.can_warn_from_any_thread:
                self.warn_if_due(now)
            self.is_done = self.is_idle()

    def describe(self, report: Report, now: float) -> None:
        if self.core.is_draining:
            report["phase"] = "Drained" if self.is_done else "Draining"
            report["drain"] = self.counts.copy()

    def undo(self) -> None:
        if self.core.is_draining:
            # The signal that began it has been used up.
            self._ask_celery_to_stop()

    def is_idle(self) -> bool:
        deliveries = self.core.deliveries
        has_more = deliveries.waiting_count or deliveries.count("Settling", "chore")
        return not (self._is_running() or has_more)

    def warn_if_due(self, now: float) -> None:
        if self.timeline.take_warning(now):
            for delivery in self.core.deliveries.of("Running"):
                self.core.pool.warn(delivery.execution)

    def finish(self) -> None:
        self.is_done = True
        self._ask_celery_to_stop()

    def exit_now(self) -> None:
        self.is_done = True
        try:
            self.core.flush_report()
            self.core.parts.call(Part.before_exit)
        finally:
            os._exit(self._exit_code)

    def _ask_celery_to_stop(self) -> None:
        state.should_stop = self._exit_code  # type: ignore[assignment]

    def _is_running(self) -> bool:
        return bool(state.active_requests or self.core.deliveries.count("Running"))

    def _announce(self) -> None:
        if self._is_announced:
            return
        self._is_announced = self._is_announcing = True
        try:
            signals.worker_shutting_down.send(
                sender=self.core.worker.hostname,
                sig="SIGTERM",
                how="Cold" if self._exit_code else "Warm",
                exitcode=self._exit_code,
            )
        finally:
            self._is_announcing = False
