"""Carries out what the operator asks through a queue, where only the app's own code can do it."""

from __future__ import annotations

import json
from functools import partial
from typing import Any, Callable

from ..brokers.message_copy import MessageCopy
from ..contract import DEATHS_HEADER, MAX_NOTICES, MAX_TEXT, NOTICE_TASK, SCHEDULE_HEADER, Report
from ..delivery import Core, Delivery, Part
from .chores import Chores
from .lost import LostTasks
from .quarantine import Quarantine
from .recorder import Recorder


class Notices(Part):
    """src/protocol/recovery.ts has their format."""

    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._lost = core.parts.get(LostTasks)
        self._received: list[str] = []

    def keeps_unknown(self, delivery: Delivery, fail: Callable[[], None]) -> bool | None:
        if delivery.name != NOTICE_TASK:
            return None
        try:
            # Not message.decode(), since the app may not accept JSON.
            [notice], _kwargs, _embed = json.loads(delivery.message.body)
            work = self._work_for(notice, delivery.source)
        except (KeyError, TypeError, ValueError):
            return None
        self._received = [*self._received, delivery.task_id[:MAX_TEXT]][-MAX_NOTICES:]
        self.core.parts.get(Chores).add(work, delivery)
        return True

    def describe(self, report: Report, now: float) -> None:
        """A worker without the probe discards a notice, so the operator must hear that one came."""
        report["recovery"]["notices"] = self._received

    def _work_for(self, notice: dict[str, Any], queue: str) -> Callable[[], None]:
        if notice["type"] == "replay":
            quarantine = self.core.parts.get(Quarantine)
            return quarantine.new_replay(queue, notice.get("task"), notice.get("limit"))
        if notice["type"] == "claim":
            return partial(self._claim, notice["instance"], bool(notice.get("takenAway")))
        return partial(self._fail, list(notice["tasks"]), queue)

    def _claim(self, instance: str, was_taken_away: bool) -> None:
        with self.core.parts.get(Recorder).records.claim(instance) as claim:
            for copy, delete in (claim or {}).values():
                # A copy counts its run as a death. The loss of a pod is not the task's doing.
                deaths = copy.headers[DEATHS_HEADER] - was_taken_away
                counted = copy.with_headers({DEATHS_HEADER: deaths or None})
                self._lost.settle(counted, may_repeat=self.core.config.requeue_lost)
                delete()

    def _fail(self, tasks: list[dict[str, Any]], queue: str) -> None:
        """Their messages went with their pod, so there are no arguments, errbacks or chord."""
        while tasks:
            task = tasks[-1]
            mark = {SCHEDULE_HEADER: ""} if task.get("scheduled") else {}
            headers = {"id": task["id"], "task": task["name"], **mark}
            self._lost.settle(MessageCopy(queue, b"", None, None, headers, {}), may_repeat=False)
            tasks.pop()
