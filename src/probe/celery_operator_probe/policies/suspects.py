"""A task whose earlier run ended with the death of its worker runs again, or is failed."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..brokers.message_copy import MessageCopy
from ..contract import Report
from ..delivery import Core, Delivery, Part, Settle, Settler, Verdict
from ..delivery.failures import has_succeeded
from ..recovery import rules
from ..recovery.chores import Chores
from ..recovery.lost import LostTasks
from ..recovery.outcomes import Outcomes
from .slots import WAIT_FOR_SLOT


class Suspects(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._outcomes = core.parts.get(Outcomes)
        self._alone: set[Delivery] = set()
        """Those on their last attempt. If the worker dies again, no other task is blamed."""

    def on_received(self, delivery: Delivery) -> None:
        if not (delivery.deaths and delivery.is_shared):
            return
        config = self.core.config
        # Celery would only revoke an expired task, and call no errback.
        is_expired = rules.has_expired(delivery.request.expires, self.core.app.now())
        sentence = rules.judge(
            deaths=delivery.deaths,
            max_attempts=config.max_attempts,
            may_repeat=(delivery.acks_late or config.requeue_lost) and not is_expired,
        )
        if sentence == "fail":
            self._settler.later(delivery, Settle(self.feature, self._fail))
        elif sentence == "runAlone":
            self._alone.add(delivery)

    def decide(self, delivery: Delivery) -> Verdict:
        if not (self._alone and self.core.deliveries.busy_slots):
            return None
        is_one_running = any(each.state in ("Offered", "Running") for each in self._alone.copy())
        return WAIT_FOR_SLOT if is_one_running or delivery in self._alone else None

    def usable_slots(self) -> int | None:
        is_due = any(each.reason in (None, "slot") for each in self._alone.copy())
        return 1 if is_due else None

    def describe(self, report: Report, now: float) -> None:
        if self.usable_slots():
            slots = max(self.core.deliveries.count("Running"), 1)
            report["worker"]["capacity"] = {"slots": slots, "limitedBy": "lastAttempt"}

    def on_starting(self, delivery: Delivery) -> None:
        if delivery.deaths and delivery.is_shared:
            self._outcomes.count("rerun")

    def on_done(self, delivery: Delivery) -> None:
        self._alone.discard(delivery)

    def on_child_lost(self, delivery: Delivery) -> None:
        """A task that runs again goes as a copy, since the broker would not count its deaths."""
        self._outcomes.note_lost_child(delivery)
        request = delivery.request
        if not delivery.is_shared or has_succeeded(request.task, request.id):
            return
        rerun = Settle(self.feature, self._rerun)
        if delivery.acks_late:
            reject = request.on_reject

            def reject_or_rerun(logger: Any, errors: Any, requeue: bool) -> None:
                if requeue:
                    self._settler.later(delivery, rerun)
                else:
                    reject(logger, errors, requeue)

            request.on_reject = reject_or_rerun
        elif self.core.config.requeue_lost and not getattr(request.task, "retry_on_worker_lost", 0):
            self._settler.later(delivery, rerun)

    def _rerun(self, delivery: Delivery) -> None:
        settler = self._settler
        copy = settler.copy_of(delivery, more_deaths=1)
        if settler.replace([delivery], [copy]):
            settler.finish(delivery, "requeued")
        elif delivery.message.acknowledged:
            settler.finish(delivery, "requeued")
            self.core.parts.get(Chores).add(partial(self._settle, copy, may_repeat=True))
        else:
            self.core.broker.requeue([delivery], have_run=True)
            settler.finish(delivery, "requeued")

    def _fail(self, delivery: Delivery) -> None:
        work = partial(self._settle, self._settler.copy_of(delivery), may_repeat=False)
        self._settler.finish(delivery, "dropped")
        self.core.parts.get(Chores).add(work, delivery.without_task())

    def _settle(self, copy: MessageCopy, may_repeat: bool) -> None:
        self.core.parts.get(LostTasks).settle(copy, may_repeat)
