"""Tasks whose earlier run ended with the death of its worker."""

from __future__ import annotations

from typing import Any, Callable

from celery.exceptions import WorkerLostError

from ..brokers.custody import DEATHS_HEADER
from ..brokers.outlet import Outlet
from ..brokers.parcel import Parcel, is_redelivered
from ..hand_back import acknowledge, disown
from ..pools.base import Pool
from ..record_failure import has_succeeded, record_request_failure
from ..support.config import Config
from ..support.native import log
from ..tasks.tracker import Held, Tracker
from . import rules
from .keeper import Keeper
from .outcomes import Outcomes
from .quarantine import Quarantine


class Suspects:
    """Runs in the event loop."""

    def __init__(
        self,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        keeper: Keeper,
        outlet: Outlet,
        quarantine: Quarantine,
        outcomes: Outcomes,
    ) -> None:
        self._config = config
        self._pool = pool
        self._tracker = tracker
        self._keeper = keeper
        self._outlet = outlet
        self._quarantine = quarantine
        self._outcomes = outcomes
        self._alone: Held | None = None
        self._line: dict[Held, tuple[Any, bool]] = {}
        """Those that wait for it or for their own turn, and whether each must run alone."""

    @property
    def fills_worker(self) -> bool:
        return self._alone is not None or bool(self._line)

    def holds_back(self, held: Held, request: Any) -> bool:
        """For a task that is about to start. It may be settled here, and never start."""
        is_plain = not (held.deaths or is_redelivered(request.message))
        if not held.shared or (is_plain and self._alone is None and not self._line):
            return False
        self._keeper.look_up(held, request)
        verdict = rules.judge(
            deaths=held.deaths,
            max_attempts=self._config.max_attempts,
            may_repeat=self._may_repeat(request),
            slots=self._most_slots(),
        )
        if verdict in ("fail", "setAside"):
            self._fail(held, request, sets_aside=verdict == "setAside")
            return True
        if held.deaths:
            self._outcomes.count("rerun")
        is_alone = verdict == "runAlone" or self._may_have_killed_last_worker(request)
        if is_alone or self.fills_worker:
            self._line[held] = (request, is_alone)
            return True
        return False

    def step(self, start: Callable[[Held, Any], None]) -> None:
        tracker = self._tracker
        if self._alone in tracker.running or self._alone in tracker.waiting:
            return
        self._alone = None
        for held, (request, is_alone) in list(self._line.items()):
            if not held.withdrawn and (held in tracker.waiting or held in tracker.delayed):
                ahead = (h for h in list(tracker.waiting) if h.offered or h.is_at_gate)
                if is_alone and (tracker.running or any(ahead)):
                    return
                del self._line[held]
                self._alone = held if is_alone else None
                start(held, request)
                if is_alone:
                    return
            self._line.pop(held, None)

    def on_child_lost(self, held: Held, request: Any) -> bool:
        """Returns whether the task has been sent to run again. Celery would not count that."""
        self._outcomes.note_lost_child(request)
        task = request.task
        repeats = task.reject_on_worker_lost if task.acks_late else self._config.requeue_lost
        if not repeats or not held.shared or has_succeeded(task, request.id):
            return False
        parcel = Parcel.of(request.message, held.source)
        self._outlet.publish(parcel.with_headers({DEATHS_HEADER: held.deaths + 1}))
        self._settle(held, request, "requeued")
        return True

    def _most_slots(self) -> int:
        return self._config.max_concurrency or self._pool.slots()

    def _may_repeat(self, request: Any) -> bool:
        return bool(request.task.acks_late or self._config.requeue_lost)

    def _may_have_killed_last_worker(self, request: Any) -> bool:
        custody = self._keeper.custody
        return (
            custody is not None
            and is_redelivered(request.message)
            and custody.has_died_here(request.message, request.id)
            and self._most_slots() <= rules.MOST_SLOTS_TO_ISOLATE
        )

    def _fail(self, held: Held, request: Any, sets_aside: bool) -> None:
        if has_succeeded(request.task, request.id):
            self._settle(held, request, "ignored")
            return
        times = "" if held.deaths == 1 else f", {held.deaths} times"
        log(f"task {request.type}[{request.id}] was running when its worker died{times}: failed")
        record_request_failure(
            request, WorkerLostError(f"The worker died while it ran the task{times}.")
        )
        self._outcomes.count("failed")
        if sets_aside:
            self._quarantine.set_aside(Parcel.of(request.message, held.source), "WorkerLost")
            self._keeper.forget_deaths(request)
        self._settle(held, request, "failed")

    def _settle(self, held: Held, request: Any, outcome: str) -> None:
        was_acknowledged = request.acknowledged and not held.owes_ack
        disown(held, request)
        if not was_acknowledged:
            acknowledge(request)
        self._keeper.release(held)
        self._tracker.ended(held, outcome, "WorkerLostError")
