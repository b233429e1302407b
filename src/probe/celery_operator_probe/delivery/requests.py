"""Follows each task through a subclass of the Request class that Celery would have used.

The app's own class is its base, so every override of the app's is called as Celery calls it.
"""

from __future__ import annotations

import time
from typing import Any, Callable

from billiard.einfo import ExceptionInfo
from celery.exceptions import (
    Ignore,
    Reject,
    Retry,
    TaskRevokedError,
    Terminated,
    WorkerLostError,
)
from celery.worker import state, strategy
from celery.worker.request import Request

from ..upstream.versions import exception_of
from ..upstream.worker import CeleryRequest, StrategyModule
from .core import Core
from .delivery import Delivery
from .intake import Intake
from .parts import Part
from .states import Outcome


def outcome_of(error: Any) -> tuple[Outcome, str]:
    if isinstance(error, Retry):
        return "retried", ""
    if isinstance(error, Ignore):
        return "ignored", ""
    if isinstance(error, Reject):
        return ("returned" if getattr(error, "requeue", False) else "rejected"), ""
    if isinstance(error, Terminated):
        return "revoked", ""
    # An exception that cannot be pickled arrives inside a wrapper that keeps its name.
    return "failed", str(getattr(error, "exc_cls_name", type(error).__name__))


def _is_taken_over(request: Any) -> bool:
    delivery = getattr(request, "probe_delivery", None)
    return delivery is not None and delivery.is_taken_over


def _unless_taken_over(on_failure: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
    return None if _is_taken_over(request) else on_failure(request, *args, **kwargs)


class Requests(Part):
    feature_name = "reporting"
    needs = (StrategyModule, CeleryRequest)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._intake = core.parts.get(Intake)
        self.feature.patch(CeleryRequest.on_failure, Request, _unless_taken_over)
        self.feature.patch(
            StrategyModule.create_request_cls,
            strategy,
            lambda create, *args, **kwargs: self._subclass(create(*args, **kwargs)),
        )

    def _subclass(self, base: Any) -> Any:
        core, feature, intake = self.core, self.feature, self._intake
        end, tell = intake.end, core.parts.call

        def note(request: Any, hook: Callable[..., Any], *args: Any) -> None:
            # Not Feature.guard(), which costs several times as much, on every task.
            try:
                if feature.is_on and request.probe_delivery is not None:
                    hook(request.probe_delivery, *args)
            except Exception as error:
                feature.take_out(error)

        def on_submitting(delivery: Delivery) -> None:
            if not core.pool.accepts_before_start:
                tell(Part.on_starting, delivery)

        def on_submitted(delivery: Delivery, result: Any) -> None:
            core.pool.note_submitted(delivery.execution, result)

        def on_accepting(delivery: Delivery, pid: int) -> None:
            core.pool.note_started(delivery.execution)
            core.deliveries.start(delivery, pid)
            if core.pool.accepts_before_start:
                tell(Part.on_starting, delivery)
            delivery.execution.began_at = time.monotonic()

        def on_returned(delivery: Delivery, result: Any) -> None:
            is_traced = isinstance(result, (tuple, list))
            if is_traced and not result[0]:
                end(delivery, "succeeded", "", result[2] or 0)
            else:
                on_failed(delivery, result[1] if is_traced else result)

        def on_failing(delivery: Delivery, info: Any) -> None:
            if delivery.state != "Settled" and isinstance(exception_of(info), WorkerLostError):
                tell(Part.on_child_lost, delivery)

        def on_failed(delivery: Delivery, info: Any) -> None:
            end(delivery, *outcome_of(exception_of(info)))

        # An end is noted after Celery has dealt with it, so a drain never outruns a late ack.
        class FollowedRequest(base):  # type: ignore[misc]
            probe_delivery: Delivery | None = None
            acks_as_celery = base.acknowledge is Request.acknowledge
            _was_executed = False

            def __init__(self, *args: Any, **kwargs: Any) -> None:
                base.__init__(self, *args, **kwargs)
                try:
                    self.probe_delivery = intake.receive(self) if feature.is_on else None
                except Exception as error:
                    feature.take_out(error)

            def execute_using_pool(self, *args: Any, **kwargs: Any) -> Any:
                # This holds even once the feature is out, and Celery is given what the probe held.
                if self._was_executed or _is_taken_over(self):
                    if not self._was_executed:
                        state.task_ready(self)
                    raise TaskRevokedError(self.id)
                self._was_executed = True
                note(self, on_submitting)
                result = base.execute_using_pool(self, *args, **kwargs)
                note(self, on_submitted, result)
                return result

            def on_accepted(self, pid: int, *args: Any, **kwargs: Any) -> None:
                if not _is_taken_over(self):
                    note(self, on_accepting, pid)
                    base.on_accepted(self, pid, *args, **kwargs)

            def on_success(self, result: Any, **kwargs: Any) -> Any:
                if _is_taken_over(self):
                    return None
                if isinstance(result, ExceptionInfo):
                    return self._on_base_exception(result)
                try:
                    return base.on_success(self, result, **kwargs)
                finally:
                    note(self, on_returned, result)

            def _on_base_exception(self, info: Any) -> Any:
                """Celery fails to unpack this result, and would keep the task active for good."""
                if self.task.acks_late and self.task.reject_on_worker_lost:
                    return self.on_failure(info)
                try:
                    return base.on_failure(self, info)
                finally:
                    note(self, on_failed, info)

            def on_failure(self, info: Any, *args: Any, **kwargs: Any) -> Any:
                if _is_taken_over(self):
                    return None
                note(self, on_failing, info)
                try:
                    return base.on_failure(self, info, *args, **kwargs)
                finally:
                    note(self, on_failed, info)

            def call_apps_on_failure(self, info: Any) -> None:
                base.on_failure(self, info)

            def on_timeout(self, soft: bool, timeout: float) -> Any:
                if _is_taken_over(self):
                    return None
                try:
                    return base.on_timeout(self, soft, timeout)
                finally:
                    if not soft:
                        note(self, end, "failed", "TimeLimitExceeded")

            def acknowledge(self) -> None:
                if not self.acknowledged:
                    note(self, lambda delivery: tell(Part.on_acknowledging, delivery))
                base.acknowledge(self)

            def revoked(self) -> Any:
                is_revoked = not _is_taken_over(self) and base.revoked(self)
                if is_revoked:
                    note(self, end, "revoked")
                return is_revoked

            def terminate(self, *args: Any, **kwargs: Any) -> None:
                base.terminate(self, *args, **kwargs)
                if self.time_start:
                    note(self, end, "revoked")

            def cancel(self, *args: Any, **kwargs: Any) -> None:
                base.cancel(self, *args, **kwargs)
                if self.time_start:
                    note(self, end, "retried")

        return FollowedRequest
