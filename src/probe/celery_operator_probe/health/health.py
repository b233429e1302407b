"""Whether the worker consumes; mending it when it does not; and when only a restart will help."""

from __future__ import annotations

import time

from celery.worker import state

from ..brokers.base import is_private
from ..contract import Report
from ..delivery import Core, Part
from ..support.native import log, start_thread
from .rules import Children, Mending, Pulse


class Health(Part):
    feature_name = "health"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        config = core.config
        self._children = Children(config.stuck_after)
        self._mending = Mending(config.mend_after)
        self._pulse = Pulse(time.monotonic(), config.start_timeout)
        self._has_turned = self._lacks_children = self._is_reaching = self._is_stuck = False
        self._next_check = 0.0
        # Those that the worker began with. One that remote control adds may go again.
        self._wanted = [q for q in core.app.amqp.queues.consume_from.values() if not is_private(q)]

    def step(self, now: float) -> None:
        core, broker = self.core, self.core.broker
        if now < self._next_check or core.is_draining:
            return
        self._next_check = now + 1
        if not self._has_turned:
            self._pulse = Pulse(now, core.config.stuck_after)
            self._has_turned = True
        self._pulse.note_turn(now)
        if self._mending.should_reconnect(broker.seconds_stalled()):
            log("the worker has stopped fetching messages; reconnecting")
            broker.reconnect("the worker had stopped fetching messages")
        expected = [queue for queue in self._wanted if queue.name not in core.left_queues]
        missing = [queue for queue in expected if not broker.takes_from(queue.name)]
        if self._mending.should_resume(now, missing=bool(missing)):
            for queue in missing:
                log(f"the consumer of queue {queue.name} was cancelled; consuming from it again")
                broker.resume(queue)
            self._mending.note_resumed()

    def usable_slots(self) -> int | None:
        return 0 if self._lacks_children else None

    def watch(self, now: float) -> None:
        core = self.core
        if self._has_turned:
            self._watch_children(now)
        is_stuck = self._children.are_stuck(now)
        if self._pulse.may_be_stuck(now, busy=core.deliveries.count("Running") > 0):
            if not self._is_reaching and self._pulse.take_reach(now):
                self._is_reaching = True
                start_thread(self._reach_broker)
            is_stuck = is_stuck or self._pulse.is_stuck(now)
        # A restart kills tasks, so any doubt rules it out. A drain has its own deadline.
        self._is_stuck = is_stuck and not (state.active_requests or core.is_draining)

    def describe(self, report: Report, now: float) -> None:
        report["stuck"] = self._is_stuck
        if self.core.is_draining:
            return
        pool = self.core.pool
        is_silent = self._pulse.is_silent(
            now, tasks_hold_loop=pool.shares_main_thread or pool.kind == "other"
        )
        if not (self._has_turned and self._children.have_been_up):
            report["phase"] = "Starting"
        elif self._lacks_children or self._mending.lacks_consumer or is_silent:
            report["phase"] = "NotConsuming"

    def _watch_children(self, now: float) -> None:
        self._children.note(now, any_up=self.core.pool.can_run())
        are_missing = self._children.are_missing(now)
        if are_missing and not self._lacks_children:
            log("no process of the pool has come up, so no task can run")
            self.core.problems.add("ChildrenNotStarting")
        elif self._lacks_children and not are_missing:
            self.core.problems.remove("ChildrenNotStarting")
        self._lacks_children = are_missing

    def _reach_broker(self) -> None:
        try:
            with self.core.app.connection_for_read() as connection:
                connection.ensure_connection(max_retries=1, interval_start=0)
                connection.channel().close()  # type: ignore[attr-defined]
            self._pulse.note_reach(time.monotonic(), answered=True)
        except Exception:
            self._pulse.note_reach(time.monotonic(), answered=False)
        finally:
            self._is_reaching = False
