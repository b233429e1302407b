"""A task whose earlier run ended with the death of its worker is run again, alone, or failed."""

from __future__ import annotations

from functools import partial
from typing import Any

from celery.exceptions import WorkerLostError

from ..delivery import Core, Delivery, Part, Settle, Settler, Verdict
from ..delivery.failures import has_succeeded, record_request_failure, tell_request_class
from ..recovery import rules
from ..recovery.outcomes import Outcomes
from ..recovery.quarantine import Quarantine
from ..recovery.recorder import Recorder
from ..support.native import log
from .slots import WAIT_FOR_SLOT


class Suspects(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._recorder = core.parts.get(Recorder)
        self._outcomes = core.parts.get(Outcomes)
        self._quarantine = core.parts.get(Quarantine)
        self._sentences: dict[Delivery, rules.Sentence] = {}
        """Of the deliveries that may not simply run."""

    def on_due(self, delivery: Delivery) -> None:
        is_redelivered = bool(delivery.message.delivery_info.get("redelivered"))
        if not (delivery.is_shared and (delivery.deaths or is_redelivered)):
            return
        config = self.core.config
        self._recorder.look_up_deaths(delivery)
        sentence = rules.judge(
            deaths=delivery.deaths,
            max_attempts=config.max_attempts,
            may_repeat=delivery.acks_late or config.requeue_lost,
            slots=config.max_concurrency or self.core.pool.slots(),
            has_died_here=is_redelivered and self._recorder.has_died_here(delivery),
        )
        if sentence != "run":
            self._sentences[delivery] = sentence

    def decide(self, delivery: Delivery) -> Verdict:
        if not self._sentences:
            return None
        sentence = self._sentences.get(delivery)
        if sentence in ("fail", "setAside"):
            return Settle(self.feature, partial(self._fail, sets_aside=sentence == "setAside"))
        if sentence == "runAlone" and self.core.deliveries.busy_slots:
            return WAIT_FOR_SLOT
        is_one_running = any(each.state in ("Offered", "Running") for each in list(self._sentences))
        return WAIT_FOR_SLOT if is_one_running else None

    def usable_slots(self) -> int | None:
        return 1 if "runAlone" in list(self._sentences.values()) else None

    def on_starting(self, delivery: Delivery) -> None:
        if delivery.deaths and delivery.is_shared:
            self._outcomes.count("rerun")

    def on_done(self, delivery: Delivery) -> None:
        self._sentences.pop(delivery, None)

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
        if not settler.replace(delivery, settler.copy_of(delivery, more_deaths=1)):
            if not delivery.acks_late:
                self._record_failure(delivery, WorkerLostError("The task's process died."))
                settler.acknowledge(delivery)
                settler.finish(delivery, "failed", "WorkerLostError")
                return
            self.core.broker.requeue([delivery], have_run=True)
        settler.finish(delivery, "requeued")

    def _fail(self, delivery: Delivery, sets_aside: bool) -> None:
        request, settler = delivery.request, self._settler
        if has_succeeded(request.task, request.id):
            settler.acknowledge(delivery)
            settler.finish(delivery, "ignored")
            return
        times = "" if delivery.deaths == 1 else f", {delivery.deaths} times"
        log(f"task {delivery.name}[{request.id}] was running when its worker died{times}: failed")
        error = WorkerLostError(f"The worker died while it ran the task{times}.")
        tell_request_class(request, error)
        self._record_failure(delivery, error)
        if sets_aside:
            self._quarantine.set_aside(delivery, "WorkerLost")
            self._recorder.forget_deaths(delivery)
        settler.acknowledge(delivery)
        settler.finish(delivery, "failed", "WorkerLostError")

    def _record_failure(self, delivery: Delivery, error: Exception) -> None:
        record_request_failure(delivery.request, error)
        self._outcomes.count("failed")
