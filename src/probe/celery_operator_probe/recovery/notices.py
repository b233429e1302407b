"""Carries out what the operator asks through a queue, where only the app's own code can do it."""

from __future__ import annotations

import json
import time
from typing import Callable, Iterator

from celery.app.task import Context
from celery.exceptions import WorkerLostError

from ..contract import NOTICE_TASK, SCHEDULE_HEADER
from ..delivery import Core, Delivery, Part, Settler
from ..delivery.failures import has_succeeded, record_failure
from ..support.native import log
from .outcomes import Outcomes
from .quarantine import Quarantine
from .recorder import Recorder

_STEP_SECONDS = 0.05


class Notices(Part):
    """src/protocol/recovery.ts has their format."""

    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._steps: dict[Delivery, Iterator[None]] = {}

    def keeps_unknown(self, delivery: Delivery, fail: Callable[[], None]) -> bool | None:
        if delivery.name != NOTICE_TASK:
            return None
        self._steps[delivery] = self._carry_out(delivery)
        self.core.deliveries.add(delivery, "notice")
        return True

    def on_done(self, delivery: Delivery) -> None:
        self._steps.pop(delivery, None)

    def step(self, now: float) -> None:
        while self._steps and time.monotonic() < now + _STEP_SECONDS:
            delivery, steps = next(iter(self._steps.items()))
            try:
                next(steps)
                continue
            except StopIteration:
                pass
            except Exception as error:
                log(f"could not do as the operator asked: {type(error).__name__}")
            self._settler.acknowledge(delivery)
            self._settler.finish(delivery, "dropped")

    def undo(self) -> None:
        for delivery in self.core.deliveries.of("notice"):
            self._settler.give_up(delivery)

    def _carry_out(self, delivery: Delivery) -> Iterator[None]:
        parts = self.core.parts
        # Not message.decode(), since the app may not accept JSON.
        [notice], _kwargs, _embed = json.loads(delivery.message.body)
        if notice["type"] == "replay":
            yield from parts.get(Quarantine).replay(
                delivery.source, notice.get("task"), notice.get("limit")
            )
        elif notice["type"] == "claim":
            parts.get(Recorder).records.claim(notice["instance"])
        elif notice["type"] == "lost":
            for task in notice["tasks"]:
                self._fail(task["name"], task["id"], delivery.source, task.get("scheduled"))
                yield

    def _fail(self, name: str, task_id: str, source: str, is_scheduled: bool | None) -> None:
        """The task's message went with its pod, so there are no arguments, errbacks or chord."""
        app, error = self.core.app, WorkerLostError("The worker died while it ran the task.")
        task = app.tasks.get(name)
        if task is None:
            app.backend.mark_as_failure(task_id, error)
        elif has_succeeded(task, task_id):
            return
        else:
            store = not task.ignore_result or task.store_errors_even_if_ignored
            record_failure(task, Context(id=task_id, task=name), error, store)
        log(f"task {name}[{task_id}] was running when its worker died: failed")
        headers = {"id": task_id, "task": name, **({SCHEDULE_HEADER: ""} if is_scheduled else {})}
        self.core.deliveries.count_failure(source, headers, "WorkerLostError")
        self.core.parts.get(Outcomes).count("failed")
