"""Puts each task into custody as it starts, and takes it out as it ends."""

from __future__ import annotations

import contextlib
import itertools
import time
from typing import Any, Iterator

from ..brokers.base import Broker
from ..brokers.custody import Custody, Refused, Run
from ..brokers.outlet import Outlet
from ..brokers.table import custody_class_of
from ..brokers.volume import VolumeCustody
from ..pools.base import Pool
from ..support.config import Config
from ..support.native import log
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from . import rules
from .lost_acks import LostAcks
from .owed_acks import OwedAcks

# After a failure tasks run as in plain Celery for a while, and none waits for a timeout.
_REST_SECONDS = 10
_MOST_UNRELEASED = 10_000


class Keeper:
    def __init__(
        self, config: Config, outlet: Outlet, pool: Pool, tracker: Tracker, problems: Problems
    ) -> None:
        self.custody: Custody | None = None
        self.owed_acks = OwedAcks(pool, tracker)
        self.lost_acks = LostAcks()
        self._config = config
        self._outlet = outlet
        self._tracker = tracker
        self._problems = problems
        self._keys = itertools.count()
        self._defers_requeued = False
        self._rests_until = 0.0
        self._open: dict[Held, None] = {}
        self._unreleased: list[Run] = []

    def on_connected(self, broker: Broker, held: list[tuple[Any, str]]) -> None:
        self._rests_until = 0
        self.owed_acks.on_connected(broker)
        if self.custody is None:
            self.custody = custody_class_of(broker.kind)(self._config, self._outlet)
        try:
            # Those whose ack is still to be made good must not be returned to their queues.
            self.custody.attach(
                broker, [*held, *((each, "") for each in self.lost_acks.messages())]
            )
        except Refused:
            self._problems.add("Unsupported", "recovery")
            self.custody = VolumeCustody(self._config, self._outlet)
            self.custody.attach(broker, held)
        # To run again after its pod has gone, it must stay in the broker.
        is_renewed = broker.hold_seconds < float("inf")
        self._defers_requeued = (
            self._config.requeue_lost and is_renewed and not self.custody.outlives_pod
        )

    def look_up(self, held: Held, request: Any) -> None:
        """Completes held.deaths, before the task may start."""
        custody = self._usable()
        if custody and held.shared and not self._is_quick(held):
            with self._trying("look up a task"):
                earlier = custody.look_up_deaths(request.message, request.id)
                if hasattr(request.message, "probe_counted"):
                    self._open_run(held, request, acknowledged=False)
                held.deaths += earlier

    def forget_deaths(self, request: Any) -> None:
        custody = self._usable()
        if custody:
            with self._trying("release a task"):
                custody.forget_deaths(request.message, request.id)

    def before_start(self, held: Held, request: Any) -> None:
        """Runs in any thread, before the task's first line."""
        custody = self.custody
        if custody is None or not held.shared or held.is_kept:
            return
        if self._rests_until and not self._usable():
            return
        is_early = not request.task.acks_late
        defers = is_early and self._defers_requeued
        is_lazy = self._is_quick(held) and not custody.is_cheap
        if is_early and (defers or is_lazy):
            request.acknowledged = held.owes_ack = True
        if not is_lazy:
            self._keep(held, request, acknowledged=is_early and not defers)

    def on_ending(self, held: Held) -> None:
        if held.owes_ack:
            self.owed_acks.pay(held)
        # Whoever withdrew it releases it, once it has been settled.
        if held.run is not None and not held.withdrawn:
            self.release(held)

    def release(self, held: Held) -> None:
        run, held.run = held.run, None
        self._open.pop(held, None)
        if run is not None and not self._release(run) and len(self._unreleased) < _MOST_UNRELEASED:
            self._unreleased.append(run)

    def step(self, now: float) -> None:
        """Runs in the event loop, many times a second."""
        tracker = self._tracker
        with tracker.lock:
            running = [held for held in tracker.running if not held.is_kept]
        for held in running:
            request = held.request()
            is_due = held.shared and now - held.since >= rules.OVERRUN_SECONDS
            if is_due and request is not None and not held.withdrawn and self._usable():
                self._keep(held, request, acknowledged=not request.task.acks_late)
            if is_due and held.owes_ack and not self._defers_requeued:
                self.owed_acks.pay(held)
        self.owed_acks.flush()
        for held in list(self._open):
            # It was handed back, or ended in another thread just as it was kept.
            if held not in tracker.running and held not in tracker.waiting:
                # What was only looked up still has its deaths for the next worker to find.
                held.run = held.run if held.is_kept or held.ended else None
                self.release(held)
        self._catch_up(even_recent=False)

    def on_exit(self) -> None:
        """A drain that lost its broker takes no more steps, and a record that stays is a death."""
        self._rests_until = 0
        self._catch_up(even_recent=True)

    def _catch_up(self, even_recent: bool) -> None:
        custody = self._usable()
        if custody is not None and custody.acks_anew and self.lost_acks.is_pending:
            with self._trying("acknowledge a task"):
                self.lost_acks.make_good(custody.acknowledge, even_recent)
        while self._unreleased and self._release(self._unreleased[-1]):
            self._unreleased.pop()

    def _is_quick(self, held: Held) -> bool:
        return held.task.usual_seconds < rules.QUICK_SECONDS and not held.deaths

    def _keep(self, held: Held, request: Any, acknowledged: bool) -> None:
        assert self.custody is not None
        held.is_kept = True
        run = self._open_run(held, request, acknowledged)
        with self._trying("secure a task"):
            self.custody.keep(run)
            held.outlives_pod = self.custody.outlives_pod

    def _open_run(self, held: Held, request: Any, acknowledged: bool) -> Run:
        key = str(next(self._keys))
        run = Run(key, request.id, request.message, held.source, acknowledged, held.deaths)
        held.run = run
        self._open[held] = None
        return run

    def _release(self, run: Run) -> bool:
        custody = self._usable()
        if custody is not None:
            with self._trying("release a task"):
                custody.release(run)
                return True
        return False

    def _usable(self) -> Custody | None:
        return self.custody if time.monotonic() >= self._rests_until else None

    @contextlib.contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            yield
            self._problems.remove("RecoveryFailing", "custody")
        except Exception as error:
            self._rests_until = time.monotonic() + _REST_SECONDS
            self._problems.add("RecoveryFailing", "custody")
            log(f"could not {what} against this worker's death: {type(error).__name__}")
