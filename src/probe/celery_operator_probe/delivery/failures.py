"""Has a task fail as it would if Celery had lost the child process that ran it."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, Callable

from billiard.einfo import ExceptionInfo
from celery import signals, states

from ..support.native import log
from ..upstream.worker import CeleryRequest

if TYPE_CHECKING:
    from celery import Celery, Task


class NotStored(Exception):
    """The result backend did not take the failure, and nobody else has heard of it."""


@functools.lru_cache(maxsize=1)
def stores_results(app: Celery) -> bool:
    """Asking the rpc backend would take the result from whoever waits for it."""
    backend = app.backend_cls or app.conf.result_backend
    return bool(backend) and not str(backend).startswith(("rpc", "disabled"))


def has_succeeded(task: Task[Any, Any], task_id: str) -> bool:
    """Its process may have died just after the result was stored."""
    try:
        is_stored = not task.ignore_result and stores_results(task.app)
        return bool(is_stored and task.backend.get_state(task_id) == states.SUCCESS)
    except Exception:
        return False


def tell_request_class(request: Any, error: Exception) -> None:
    """Calls the app's own Request.on_failure, which may free a lock. Celery's is skipped."""
    on_failure = getattr(request, "call_apps_on_failure", request.on_failure)
    _attempt(request.id, lambda: on_failure(_info_of(error)))


def retry(request: Any, error: Exception) -> bool:
    """Celery 5.7's task_retry_on_worker_lost. Returns whether the task has been sent again."""
    task, internals = request.task, CeleryRequest(request)
    if not getattr(task, "retry_on_worker_lost", False) or not hasattr(internals, "retry_lost"):
        return False
    is_spent = task.max_retries is not None and internals.context.retries >= task.max_retries
    return not is_spent and bool(internals.retry_lost(error, _info_of(error)))


def record_failure(request: Any, error: Exception) -> None:
    """The backend runs errbacks and fails a chord. The task's own handlers release its locks."""
    task, context, info = request.task, CeleryRequest(request).context, _info_of(error)
    task_id, args, kwargs = request.id, context.args or (), context.kwargs or {}
    if request.store_errors and stores_results(task.app):
        try:
            # Ahead of mark_as_failure(), where an errback's error could not be told from this.
            task.backend.store_result(task_id, error, states.FAILURE, request=context)
        except Exception as cause:
            raise NotStored from cause
    task.request_stack.push(context)
    try:
        _attempt(
            task_id,
            lambda: task.backend.mark_as_failure(
                task_id, error, request=context, store_result=request.store_errors
            ),
            lambda: task.on_failure(error, task_id, args, kwargs, info),
            lambda: signals.task_failure.send(
                sender=task,
                task_id=task_id,
                exception=error,
                args=args,
                kwargs=kwargs,
                traceback=error.__traceback__,
                einfo=info,
            ),
            lambda: task.after_return(states.FAILURE, error, task_id, args, kwargs, None),
            lambda: request.send_event("task-failed", exception=repr(error), traceback=None),
        )
    finally:
        task.request_stack.pop()


def _info_of(error: Exception) -> ExceptionInfo:
    try:
        raise error
    except Exception:
        return ExceptionInfo()


def _attempt(task_id: str, *steps: Callable[[], Any]) -> None:
    for step in steps:
        try:
            step()
        except Exception as error:
            log(f"could not record the failure of task {task_id}: {type(error).__name__}")
