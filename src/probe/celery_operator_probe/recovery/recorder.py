"""Writes a record of each task as it starts, and deletes it as the task ends."""

from __future__ import annotations

import atexit
import contextlib
import itertools
import math
import shutil
import time
from typing import Iterator

from ..brokers.base import Broker
from ..brokers.records import Records, Refused, Run
from ..brokers.table import load_class
from ..brokers.volume import VolumeRecords
from ..contract import MAX_TASK_ROWS
from ..delivery import Core, Delivery, Part
from ..delivery.renewal import Renewal
from ..support.native import log
from ..support.worker_folders import dead_workers, own_folder
from . import rules
from .acks import Acks

_LOOK_SECONDS = 0.025
# After a failure tasks run as in plain Celery for a while, so that none waits for a timeout.
_REST_SECONDS = 10
_MOST_UNDELETED = 10_000


class Recorder(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        own_folder(core.config)
        self._acks = core.parts.get(Acks)
        self.records: Records = load_class(core.setup.records_class)(core.config, core.side)
        self._keys = itertools.count()
        self._runs: dict[Delivery, Run] = {}
        """Those with a record, or whose deaths were looked up."""
        self._written: set[Delivery] = set()
        self._undeleted: list[Run] = []
        self._usual_seconds: dict[str, float] = {}
        self._holds_ack_to_end = self._must_reconnect = False
        self._rests_until = self._next_look = 0.0
        atexit.register(self._on_exit)

    def on_connected(self) -> None:
        core, broker = self.core, self.core.broker
        self._rests_until = 0
        # Those whose ack was lost must not be returned to their queues either.
        held = [
            *(each.message for each in core.deliveries.unacknowledged()),
            *self._acks.unconfirmed(),
        ]
        try:
            self._attach(broker, held)
        except core.consumer.connection_errors:
            # Such as a Redis that was still loading, which Celery itself may never notice.
            self._must_reconnect = True
            return
        records = self.records
        core.parts.get(Renewal).beat = lambda: records.beat(core.deliveries.unacknowledged)
        self._acks.can_be_repeated = records.acks_anew
        # To run again after its pod has gone, the task has to stay in the broker.
        is_renewed = broker.hold_seconds < math.inf
        self._holds_ack_to_end = (
            core.config.requeue_lost and is_renewed and not records.outlives_pod
        )
        for folder in dead_workers(core.config) if records.outlives_pod else ():
            shutil.rmtree(folder, ignore_errors=True)

    def on_received(self, delivery: Delivery) -> None:
        delivery.deaths = self.records.deaths_of(delivery.message)

    def look_up_deaths(self, delivery: Delivery) -> None:
        """Completes delivery.deaths, before the task may start."""
        if self._is_usable() and not self._is_quick(delivery):
            with self._trying("look up a task"):
                earlier = self.records.look_up_deaths(delivery.message, delivery.task_id)
                if hasattr(delivery.message, "probe_counted"):
                    self._new_run(delivery, acknowledged=False)
                delivery.deaths += earlier

    def has_died_here(self, delivery: Delivery) -> bool:
        return self.records.has_died_here(delivery.message, delivery.task_id)

    def forget_deaths(self, delivery: Delivery) -> None:
        if self._is_usable():
            with self._trying("release a task"):
                self.records.forget_deaths(delivery.message, delivery.task_id)

    def on_starting(self, delivery: Delivery) -> None:
        if not delivery.is_shared or not self._is_usable():
            return
        is_early = not delivery.acks_late
        is_lazy = self._is_quick(delivery) and not self.records.is_cheap
        if is_early and (self._holds_ack_to_end or is_lazy):
            self._acks.hold(delivery)
        if not is_lazy:
            self._write(delivery, acknowledged=is_early and not self._holds_ack_to_end)
            if is_early and self.core.pool.holds_event_loop:
                self._acks.send_now(delivery)

    def on_slot_freed(self, delivery: Delivery, seconds: float) -> None:
        usual = self._usual_seconds
        if delivery.name in usual or len(usual) < MAX_TASK_ROWS:
            usual[delivery.name] = rules.usual_seconds(usual.get(delivery.name), seconds)

    def on_done(self, delivery: Delivery) -> None:
        run, is_written = self._runs.pop(delivery, None), delivery in self._written
        self._written.discard(delivery)
        # Deaths that were only looked up stay, for the task's next worker to find.
        if run is None or (not is_written and delivery.outcome in ("handedBack", "dropped")):
            return
        if not self._delete(run) and len(self._undeleted) < _MOST_UNDELETED:
            self._undeleted.append(run)

    def step(self, now: float) -> None:
        core = self.core
        if now < self._next_look:
            return
        self._next_look = now + _LOOK_SECONDS
        if self._must_reconnect and not core.is_draining:
            self._must_reconnect = False
            core.broker.reconnect("recovery could not be set up")
        for delivery in core.deliveries.of("Running"):
            is_overrun = delivery.is_shared and now - delivery.since >= rules.OVERRUN_SECONDS
            if is_overrun and delivery not in self._written:
                if self._is_usable():
                    self._write(delivery, acknowledged=not delivery.acks_late)
                if not self._holds_ack_to_end:
                    self._acks.release(delivery)
        for delivery in list(self._runs):
            # The task ended in another thread while its record was being written.
            if delivery.state == "Settled" and not delivery.is_taken_over:
                self.on_done(delivery)
        self._catch_up(even_recent=False)

    def undo(self) -> None:
        """A record that stayed would count as a death."""
        self.core.parts.get(Renewal).beat = lambda: None
        self._rests_until = 0
        for delivery in list(self._runs):
            self.on_done(delivery)

    def _attach(self, broker: Broker, held: list[object]) -> None:
        try:
            self.records.attach(broker, held)
        except Refused:
            self.core.problems.add("Unsupported", "recovery")
            self.records = VolumeRecords(self.core.config, self.core.side)
            self.records.attach(broker, held)

    def _on_exit(self) -> None:
        """A drain that lost its broker takes no more steps."""
        self._rests_until = 0
        self._catch_up(even_recent=True)

    def _catch_up(self, even_recent: bool) -> None:
        if self._acks.has_unconfirmed and self._is_usable():
            with self._trying("acknowledge a task"):
                self._acks.repeat_lost(self.records.acknowledge, even_recent)
        while self._undeleted and self._delete(self._undeleted[-1]):
            self._undeleted.pop()

    def _is_quick(self, delivery: Delivery) -> bool:
        usual = self._usual_seconds.get(delivery.name, math.inf)
        return usual < rules.QUICK_SECONDS and not delivery.deaths

    def _new_run(self, delivery: Delivery, acknowledged: bool) -> Run:
        key, message = str(next(self._keys)), delivery.message
        run = Run(key, delivery.task_id, message, delivery.source, acknowledged, delivery.deaths)
        self._runs[delivery] = run
        return run

    def _write(self, delivery: Delivery, acknowledged: bool) -> None:
        self._written.add(delivery)
        run = self._new_run(delivery, acknowledged)
        with self._trying("secure a task"):
            self.records.write(run)
            delivery.has_record_in_broker = self.records.outlives_pod

    def _delete(self, run: Run) -> bool:
        if self._is_usable():
            with self._trying("release a task"):
                self.records.delete(run)
                return True
        return False

    def _is_usable(self) -> bool:
        return not self._rests_until or time.monotonic() >= self._rests_until

    @contextlib.contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            yield
            self.core.problems.remove("RecoveryFailing", "custody")
        except Exception as error:
            self._rests_until = time.monotonic() + _REST_SECONDS
            self.core.problems.add("RecoveryFailing", "custody")
            log(f"could not {what} against this worker's death: {type(error).__name__}")
