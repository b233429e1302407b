"""The drain: take nothing new, hand back what waits, let the rest finish, cut at the deadline.

The event loop keeps turning throughout, so acks, heartbeats and remote control still work.
"""

from __future__ import annotations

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
from .rules import Timeline, is_idle


class Drain:
    def __init__(
        self,
        worker: Any,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        flush_report: Callable[[], None],
        cut: Cut,
    ) -> None:
        self.begun = False
        self.done = False
        self._worker = worker
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._flush_report = flush_report
        self._cut = cut
        self._cut_once = new_lock()
        self._timeline = Timeline(config.timeout, config.warn_before, config.stuck_after)
        self._started_at = 0.0
        self._running_at_start = 0
        self._handed_back = 0
        self._exit_code = 0
        self._announced = False
        self._logged = False
        self._app_is_told = False
        self._stopped_broker: Broker | None = None
        self._parked: list[Any] = []

    def begin(self, seconds_ago: float = 0) -> None:
        """Like hasten(), only sets fields, so that a signal handler may call it."""
        self._timeline.note_request(time.monotonic() - seconds_ago)
        if not self.begun:
            self._started_at = time.time() - seconds_ago
            self._running_at_start = len(self._tracker.running)
            self._timeline.note_movement(time.monotonic())
            self.begun = True

    def hasten(self, seconds_left: float, exit_code: int = 0) -> None:
        self.begin()
        self._timeline.end_by(time.monotonic() + seconds_left)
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

    def step(self, broker: Broker, now: float, holds_others: bool = False) -> None:
        """Runs in the event loop. `holds_others`: messages that are no tasks of this worker's."""
        if self.done:
            return
        self._timeline.note_movement(now)
        self.stop_taking(broker)
        self._log_start()
        self.announce()
        self._warn_if_due(now)
        tracker = self._tracker
        if not broker.is_quiet():
            return
        if tracker.waiting or tracker.delayed:
            self._handed_back += hand_back(tracker.unstarted(), self._pool, broker, tracker)
        step = self._timeline.next_step(now, idle=self._is_idle() and not holds_others)
        if step == "finish":
            self._finish()
        elif step == "cut":
            self._cut_tasks(broker)

    def watch(self, broker: Broker | None, now: float, in_app_handler: bool) -> None:
        """Runs in the probe's thread, for what a missing or blocked event loop leaves undone."""
        in_app_handler = in_app_handler or (self._announced and not self._app_is_told)
        if self._timeline.is_exit_overdue(now):
            self._cut.give_up()
            self._exit_now()
        self._timeline.note_watch(
            now,
            busy=bool(self._tracker.running or state.active_requests or in_app_handler),
            shutting_down=self._worker.blueprint.state in (bootsteps.CLOSE, bootsteps.TERMINATE),
        )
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
        if self._timeline.is_cut_overdue(now) and not self._cut_once.locked():
            usable = broker if broker is not None and broker.kind.is_thread_safe else None
            start_thread(lambda: self._cut_tasks(usable, in_loop=False))

    def on_signal(self) -> None:
        """A task that holds the main thread can hear of the drain only from a signal handler."""
        if self._pool.shares_main_thread and self._tracker.running:
            self.announce()

    def announce(self) -> None:
        if self._announced:
            return
        self._announced = True
        try:
            signals.worker_shutting_down.send(
                sender=self._worker.hostname,
                sig="SIGTERM",
                how="Cold" if self._exit_code else "Warm",
                exitcode=self._exit_code,
            )
        finally:
            self._app_is_told = True

    def on_disconnected(self) -> None:
        """The broker will deliver these again, so they must not start here as well."""
        withdraw(self._tracker.unstarted(), self._pool, self._tracker)
        self._log_start()
        self.announce()

    def _is_idle(self) -> bool:
        return is_idle(
            active_in_celery=bool(state.active_requests),
            tracker_failed=self._problems.has_failed("reporting"),
            tracked=bool(self._tracker.running or self._tracker.waiting),
        )

    def _log_start(self) -> None:
        if not self._logged:
            self._logged = True
            seconds = max(self._timeline.deadline - time.monotonic(), 0)
            log(f"draining: {self._running_at_start} running, {seconds:.0f}s to the deadline")

    def _warn_if_due(self, now: float) -> None:
        if not self._timeline.take_warning(now):
            return
        with self._problems.guard("warnBefore"):
            for held in list(self._tracker.running):
                self._pool.warn(held)

    def _cut_tasks(self, broker: Broker | None, in_loop: bool = True) -> None:
        if not self._cut_once.acquire(False):
            return
        with self._problems.guard("requeue"):
            self._cut.run(broker, self._flush_report)
        if broker is not None:
            with self._problems.guard("handBack"):
                self._let_go_of_the_rest(broker)
        if not (in_loop and self._pool.can_kill):
            self._exit_now()

    def _let_go_of_the_rest(self, broker: Broker) -> None:
        """ETA tasks, above all. The exit that follows may be too abrupt for kombu to do it."""
        pool, tracker = self._pool, self._tracker
        self._handed_back += hand_back(tracker.unstarted(), pool, broker, tracker)
        withdraw(tracker.unstarted(), pool, tracker)
        broker.before_abrupt_exit()

    def _finish(self) -> None:
        self.done = True
        state.should_stop = self._exit_code

    def _exit_now(self) -> None:
        self.done = True
        try:
            self._flush_report()
        finally:
            os._exit(self._exit_code)
