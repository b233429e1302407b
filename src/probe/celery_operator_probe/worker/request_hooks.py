"""Follows each task through a subclass of the Request class that Celery would have used."""

from __future__ import annotations

import time
from typing import Any, Callable

from billiard.einfo import ExceptionInfo
from celery.exceptions import Ignore, Reject, Retry, Terminated, WorkerLostError
from celery.worker import strategy

from ..pools.base import Pool
from ..recovery.recovery import Recovery
from ..support.problems import Problems
from ..support.versions import exception_of
from ..tasks.tracker import Held, Tracker


def outcome_of(error: Any) -> tuple[str, str]:
    if isinstance(error, Retry):
        return "retried", ""
    if isinstance(error, Ignore):
        return "ignored", ""
    if isinstance(error, Reject):
        return ("returned" if error.requeue else "rejected"), ""
    if isinstance(error, Terminated):
        return "revoked", ""
    # An exception that cannot be pickled arrives inside a wrapper that keeps its name.
    return "failed", str(getattr(error, "exc_cls_name", type(error).__name__))


def acknowledge_now(request: Any) -> None:
    """Celery's early ack would wait for the event loop, and so for the task's end."""
    if not request.task.acks_late and not request.acknowledged:
        request.acknowledged = True
        request.message.ack()


def install(
    tracker: Tracker,
    pool: Pool,
    problems: Problems,
    recovery: Recovery | None,
    on_received: Callable[[Any], Held],
) -> None:
    def note(hook: Callable[..., None], request: Any, *arguments: Any) -> None:
        # Not Problems.guard, which costs several times as much, on every task.
        try:
            if request.probe_held is not None:
                hook(request.probe_held, *arguments)
        except Exception as error:
            problems.fail("reporting", error)

    def secure(request: Any) -> None:
        try:
            if recovery is not None and request.probe_held is not None:
                recovery.keeper.before_start(request.probe_held, request)
                if pool.holds_event_loop and request.probe_held.is_kept:
                    acknowledge_now(request)
        except Exception as error:
            problems.fail("recovery", error)

    def is_sent_again(request: Any, info: Any) -> bool:
        held = request.probe_held
        if recovery is None or held is None or held.ended:
            return False
        with problems.guard("recovery"):
            is_lost = (
                isinstance(exception_of(info), WorkerLostError) and not request._already_revoked
            )
            return is_lost and recovery.suspects.on_child_lost(held, request)
        return False

    def started(held: Held) -> None:
        pool.note_started(held)
        tracker.started(held)

    def returned(held: Held, result: Any) -> None:
        if not held.ended:
            succeeded = isinstance(result, (tuple, list)) and not result[0]
            if succeeded:
                tracker.ended(held, "succeeded", runtime=result[2] or 0)
            else:
                failed(held, result[1] if isinstance(result, (tuple, list)) else result)

    def failed(held: Held, info: Any) -> None:
        tracker.ended(held, *outcome_of(exception_of(info)))

    def is_withdrawn(request: Any) -> bool:
        return request.probe_held is not None and request.probe_held.withdrawn

    # An end is noted after Celery has dealt with it, so a drain never outruns a late ack.
    def subclass(base: Any) -> Any:
        class Request(base):  # type: ignore[misc]
            probe_held: Held | None = None

            def __init__(self, *args: Any, **kwargs: Any) -> None:
                base.__init__(self, *args, **kwargs)
                try:
                    self.probe_held = on_received(self)
                except Exception as error:
                    problems.fail("reporting", error)

            def execute_using_pool(self, *args: Any, **kwargs: Any) -> Any:
                if not pool.accepts_before_start:
                    secure(self)
                result = base.execute_using_pool(self, *args, **kwargs)
                note(pool.note_submitted, self, result)
                return result

            def on_accepted(self, *args: Any, **kwargs: Any) -> None:
                if not is_withdrawn(self):
                    note(started, self)
                    if pool.accepts_before_start:
                        secure(self)
                    base.on_accepted(self, *args, **kwargs)
                    if self.probe_held is not None:
                        self.probe_held.began_at = time.monotonic()

            def on_success(self, result: Any, **kwargs: Any) -> Any:
                if is_withdrawn(self):
                    return None
                if isinstance(result, ExceptionInfo):
                    return self._on_base_exception(result)
                try:
                    return base.on_success(self, result, **kwargs)
                finally:
                    note(returned, self, result)

            def _on_base_exception(self, info: Any) -> Any:
                """Celery fails to unpack it, and keeps the task active for good."""
                if self.task.acks_late and self.task.reject_on_worker_lost:
                    return self.on_failure(info)
                try:
                    return base.on_failure(self, info)
                finally:
                    note(failed, self, info)

            def on_failure(self, info: Any, *args: Any, **kwargs: Any) -> Any:
                if is_withdrawn(self) or is_sent_again(self, info):
                    return None
                try:
                    return base.on_failure(self, info, *args, **kwargs)
                finally:
                    note(failed, self, info)

            def on_timeout(self, soft: bool, timeout: float) -> Any:
                if is_withdrawn(self):
                    return None
                try:
                    return base.on_timeout(self, soft, timeout)
                finally:
                    if not soft:
                        note(tracker.ended, self, "failed", "TimeLimitExceeded")

            def _announce_revoked(self, *args: Any, **kwargs: Any) -> Any:
                if is_withdrawn(self):
                    return None
                try:
                    return base._announce_revoked(self, *args, **kwargs)
                finally:
                    note(tracker.ended, self, "revoked")

            def _announce_cancelled(self, *args: Any, **kwargs: Any) -> Any:
                try:
                    return base._announce_cancelled(self, *args, **kwargs)
                finally:
                    note(tracker.ended, self, "retried")

        return Request

    create_request_cls = strategy.create_request_cls

    def create_followed_cls(*args: Any, **kwargs: Any) -> Any:
        base = create_request_cls(*args, **kwargs)
        with problems.guard("reporting"):
            return subclass(base)
        return base

    strategy.create_request_cls = create_followed_cls
