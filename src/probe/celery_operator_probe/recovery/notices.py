"""What the operator asks of any one worker, through the queue: things that only Python can do."""

from __future__ import annotations

import json
import time
from collections import deque
from typing import Any, Iterator

from celery.app.task import Context
from celery.exceptions import WorkerLostError

from ..record_failure import has_succeeded, record_failure
from ..support.native import log
from ..tasks.tracker import SCHEDULE_HEADER, Tracker
from .keeper import Keeper
from .outcomes import Outcomes
from .quarantine import Quarantine

NOTICE_TASK = "celery_operator.notice"
_STEP_SECONDS = 0.05


class Notices:
    """Runs in the event loop. src/protocol/recovery.ts has their format."""

    def __init__(
        self, app: Any, tracker: Tracker, keeper: Keeper, quarantine: Quarantine, outcomes: Outcomes
    ) -> None:
        self._app = app
        self._tracker = tracker
        self._keeper = keeper
        self._quarantine = quarantine
        self._outcomes = outcomes
        self._open: deque[tuple[Any, str, Iterator[None]]] = deque()

    @property
    def is_busy(self) -> bool:
        return bool(self._open)

    def held(self) -> list[tuple[Any, str]]:
        return [(message, source) for message, source, _steps in self._open.copy()]

    def take(self, message: Any, source: str) -> None:
        self._open.append((message, source, self._carry_out(message, source)))

    def step(self) -> None:
        stop_at = time.monotonic() + _STEP_SECONDS
        while self._open and time.monotonic() < stop_at:
            message, _source, steps = self._open[0]
            try:
                next(steps)
                continue
            except StopIteration:
                pass
            except Exception as error:
                log(f"could not do as the operator asked: {type(error).__name__}")
            self._open.popleft()
            message.ack()

    def on_disconnected(self) -> None:
        self._open.clear()

    def _carry_out(self, message: Any, source: str) -> Iterator[None]:
        # Not message.decode(), since the app may not accept JSON.
        [notice], _kwargs, _embed = json.loads(message.body)
        if notice["type"] == "replay":
            yield from self._quarantine.replay(source, notice.get("task"), notice.get("limit"))
        elif notice["type"] == "claim" and self._keeper.custody is not None:
            self._keeper.custody.claim(notice["instance"])
        elif notice["type"] == "lost":
            for task in notice["tasks"]:
                self._fail(task["name"], task["id"], source, task.get("scheduled"))
                yield

    def _fail(self, name: str, task_id: str, source: str, is_scheduled: bool | None) -> None:
        """Its message went with its pod, so there are no arguments, errbacks or chord."""
        error = WorkerLostError("The worker died while it ran the task.")
        task = self._app.tasks.get(name)
        if task is None:
            self._app.backend.mark_as_failure(task_id, error)
        elif has_succeeded(task, task_id):
            return
        else:
            store = not task.ignore_result or task.store_errors_even_if_ignored
            record_failure(task, Context(id=task_id, task=name), error, store)
        log(f"task {name}[{task_id}] was running when its worker died: failed")
        headers = {"id": task_id, **({SCHEDULE_HEADER: ""} if is_scheduled else {})}
        self._tracker.failed_unheld(name, source, headers, "WorkerLostError")
        self._outcomes.count("failed")
