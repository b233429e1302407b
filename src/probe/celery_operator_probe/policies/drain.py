"""The drain: take nothing new, hand back what waits, let the rest finish, cut at the deadline.

The event loop keeps turning throughout, so acks, heartbeats and remote control still work.
"""

from __future__ import annotations

from ..brokers.base import Broker
from ..delivery import Admission, Core, Delivery, Hold, Part, Settler, Verdict
from ..shutdown.shutdown import Shutdown
from ..support.native import new_lock, start_thread
from .deadline import Cut


class Drain(Part):
    feature_name = "drain"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._shutdown = core.parts.get(Shutdown)
        self._cut = Cut(core, self._settler, self._shutdown.counts)
        self._shutdown.before_exit = self._cut.count_the_rest
        self._cut_once = new_lock()
        self._stopped_broker: Broker | None = None
        if core.config.warn_before and not core.pool.can_warn:
            core.problems.add("Unsupported", "warnBefore")

    def decide(self, delivery: Delivery) -> Verdict:
        is_leaving = self.core.is_draining and self.core.can_hand_back(delivery)
        return Hold("drain") if is_leaving else None

    def on_connected(self) -> None:
        if self.core.is_draining:
            self._stop_fetching()

    def step(self, now: float) -> None:
        core, shutdown = self.core, self._shutdown
        if not core.is_draining or shutdown.is_done:
            return
        self._stop_fetching()
        shutdown.tell_everyone()
        shutdown.warn_if_due(now)
        if not core.broker.is_quiet():
            return
        self._hand_back()
        step = shutdown.timeline.next_step(now, idle=shutdown.is_idle())
        if step == "finish":
            shutdown.finish()
        elif step == "cut":
            self._cut_tasks(can_use_broker=True, in_loop=True)

    def watch(self, now: float) -> None:
        core = self.core
        if not core.is_draining or self._shutdown.is_done:
            return
        core.pool.while_task_holds_loop(self._turn_in_loops_place)
        if self._shutdown.timeline.is_cut_overdue(now) and not self._cut_once.locked():
            can_use_broker = core.has_connected and core.broker.is_thread_safe
            start_thread(lambda: self._cut_tasks(can_use_broker, in_loop=False))

    def undo(self) -> None:
        self.core.parts.get(Admission).review("drain")

    def _stop_fetching(self) -> None:
        if self._stopped_broker is not self.core.broker:
            self._stopped_broker = self.core.broker
            self.core.broker.stop()

    def _hand_back(self) -> None:
        unstarted = self.core.deliveries.unstarted()
        self._shutdown.counts["handedBack"] += self._settler.hand_back(unstarted)

    def _turn_in_loops_place(self) -> None:
        core = self.core
        if core.is_connected:
            try:
                self._stop_fetching()
                core.broker.keep_alive()
                core.loop.turn()
            except core.consumer.connection_errors:
                core.on_disconnected()

    def _cut_tasks(self, can_use_broker: bool, in_loop: bool) -> None:
        if not self._cut_once.acquire(False):
            return
        with self.feature.guard():
            self._cut.run(can_use_broker)
        if can_use_broker:
            with self.feature.guard():
                # ETA tasks, above all. The exit may be too abrupt for kombu to restore them.
                self._hand_back()
                for delivery in self.core.deliveries.unstarted():
                    self._settler.take_over(delivery)
                    self._settler.finish(delivery, "dropped")
                self.core.broker.before_abrupt_exit()
        if not (in_loop and self.core.pool.can_kill):
            self._shutdown.exit_now()
