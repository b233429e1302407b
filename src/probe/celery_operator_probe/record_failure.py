"""Has a task fail as it would have if Celery had lost the child that ran it."""

from __future__ import annotations

from typing import Any, Callable

from billiard.einfo import ExceptionInfo
from celery import signals, states
from celery.app.task import Context

from .support.native import log


def has_succeeded(task: Any, task_id: str) -> bool:
    """Its worker may have died just after the result was stored."""
    backend = task.backend
    try:
        # Asking the rpc backend would take the result from whoever waits for it.
        is_stored = not task.ignore_result and not backend.as_uri().startswith("rpc")
        return bool(is_stored and backend.get_state(task_id) == states.SUCCESS)
    except Exception:
        return False


def record_request_failure(request: Any, error: Exception) -> None:
    record_failure(request.task, request._context, error, request.store_errors)
    request.send_event("task-failed", exception=repr(error), traceback=None)


def record_failure(task: Any, context: Context, error: Exception, store: bool) -> None:
    """The backend runs errbacks and fails a chord. The task's own handlers release its locks."""
    try:
        raise error
    except Exception:
        info = ExceptionInfo()
    task_id, args, kwargs = context.id, context.args or (), context.kwargs or {}
    steps: list[Callable[[], Any]] = [
        lambda: task.backend.mark_as_failure(task_id, error, request=context, store_result=store),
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
    ]
    task.request_stack.push(context)
    try:
        for step in steps:
            try:
                step()
            except Exception as failure:
                log(f"could not record the failure of task {task_id}: {type(failure).__name__}")
    finally:
        task.request_stack.pop()
