"""A release on trial earns its slots with good runs, and takes nothing after a bad one."""

from __future__ import annotations

from collections import Counter
from typing import Any

from ..contract import (
    CLEARANCE,
    MAX_TASK_ROWS,
    MAX_TEXT,
    MOST_ON_TRIAL,
    BadRun,
    Clearance,
    Report,
    TrialState,
)
from ..delivery import Core, Delivery, Part, Verdict
from ..delivery.states import Outcome
from ..support.config import Config
from .slots import WAIT_FOR_SLOT

_EXCEPTIONS: dict[Outcome | None, str] = {"retried": "Retry", "requeued": "WorkerLostError"}
_TAKES_SLOT = ("Offered", "Running", "Settling")


class Trial(Part):
    feature_name = "trial"

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.is_on_trial

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._lock = core.deliveries.lock
        self._admitted: list[Delivery] = []
        self._good: Counter[str] = Counter()
        """By name. With one count for all, a name that hangs could fill every slot."""
        self._good_in_all = self._bad = 0
        self._bad_run: BadRun | None = None
        self._clearance: Clearance | None = None

    def decide(self, delivery: Delivery) -> Verdict:
        self._collect_outcomes()
        if not self._may_start(delivery.name):
            return WAIT_FOR_SLOT
        self._admitted.append(delivery)
        return None

    def usable_slots(self) -> int | None:
        with self._lock:
            self._collect_outcomes()
            first = self.core.deliveries.first("slot")
            if not self._is_open() or (first is not None and not self._has_room_for(first.name)):
                # All that waits then goes to the other pods.
                return 0
            slots = min(1 + self._good_in_all + len(self._overdue()), MOST_ON_TRIAL)
            return slots if slots < self.core.pool.slots() else None

    def on_refused(self, name: str, exception: str) -> None:
        with self._lock:
            self._note_bad_run(name, exception)

    def on_sidecar_message(self, message: dict[str, Any]) -> None:
        if message["type"] == CLEARANCE and message["clearance"]["instance"] == self._instance:
            with self._lock:
                self._clearance = message["clearance"]
                if self._is_open():
                    self._bad_run = None
            self.core.loop.wake()

    def describe(self, report: Report, now: float) -> None:
        with self._lock:
            self._collect_outcomes()
            trial = report["trial"] = TrialState(badRuns=self._bad)
            if self._bad_run is not None:
                trial["badRun"] = self._bad_run
            if self._clearance is not None:
                trial["clearance"] = self._clearance

    @property
    def _instance(self) -> str:
        return self.core.config.instance

    def _is_open(self) -> bool:
        return self._clearance is not None and self._bad <= self._clearance["badRuns"]

    def _overdue(self) -> list[Delivery]:
        ids = self._clearance["overdue"] if self._clearance else ()
        return [each for each in self._admitted if each.task_id[:MAX_TEXT] in ids]

    def _may_start(self, name: str) -> bool:
        running = len(self._admitted)
        has_slot = running < MOST_ON_TRIAL and running - len(self._overdue()) <= self._good_in_all
        return self._is_open() and has_slot and self._has_room_for(name)

    def _has_room_for(self, name: str) -> bool:
        overdue = self._overdue()
        running = sum(each.name == name and each not in overdue for each in self._admitted)
        return running <= self._good[name]

    def _collect_outcomes(self) -> None:
        """No hook would do: in a pool of threads, the next task can start before it is called."""
        for delivery in self._admitted:
            name, outcome = delivery.name, delivery.outcome
            if outcome in ("succeeded", "ignored"):
                self._good_in_all += 1
                if name in self._good or len(self._good) < MAX_TASK_ROWS:
                    self._good[name] += 1
            elif outcome == "failed" or outcome in _EXCEPTIONS:
                self._note_bad_run(name, delivery.exception or _EXCEPTIONS.get(outcome, ""))
        # A later policy may have held one that this let pass.
        self._admitted = [each for each in self._admitted if each.state in _TAKES_SLOT]

    def _note_bad_run(self, name: str, exception: str) -> None:
        self._bad += 1
        self._bad_run = self._bad_run or BadRun(name=name[:MAX_TEXT], exception=exception)
