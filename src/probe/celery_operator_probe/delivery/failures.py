"""Has a task fail as it would if Celery had lost the child process that ran it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from billiard.einfo import ExceptionInfo
from celery import signals, states
from celery.app.task import Context

from ..support.native import log
from ..upstream.worker import CeleryRequest

if TYPE_CHECKING:
    from celery import Task


def has_succeeded(task: Task[Any, Any], task_id: str) -> bool:
    """Its worker may have died just after the result was stored."""
    backend = task.backend
    try:
        # Asking the rpc backend would take the result from whoever waits for it.
        is_stored = not task.ignore_result and not backend.as_uri().startswith("rpc")
        return bool(is_stored and backend.get_state(task_id) == states.SUCCESS)
    except Exception:
        return False


def tell_request_class(request: Any, error: Exception) -> None:
    """Calls the app's own Request.on_failure, which may free a lock. Celery's is skipped."""
    _attempt(request.id, lambda: request.call_apps_on_failure(_info_of(error)))


def record_request_failure(request: Any, error: Exception) -> None:
    record_failure(request.task, CeleryRequest(request).context, error, request.store_errors)
    _attempt(
        request.id, lambda: request.send_event("task-failed", exception=repr(error), traceback=None)
    )


def record_failure(task: Any, context: Context, error: Exception, store: bool) -> None:
    """The backend runs errbacks and fails a chord. The task's own handlers release its locks."""
    info = _info_of(error)
    task_id, args, kwargs = str(context.id), context.args or (), context.kwargs or {}
    task.request_stack.push(context)
    try:
        _attempt(
            task_id,
            lambda: task.backend.mark_as_failure(
                task_id, error, request=context, store_result=store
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
