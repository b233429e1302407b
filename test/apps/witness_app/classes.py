"""The app's own Task and Request classes."""

from celery import Task
from celery.worker.request import Request

from witness_app.journal import store, write, write_for_task


def lock_of(task_id):
    return f"lock {task_id}"


def _exception_in(info):
    """Newer releases of billiard wrap it."""
    wrapper = info.exception
    return wrapper.exc if type(wrapper).__name__ == "ExceptionWithTraceback" else wrapper


class WitnessRequest(Request):
    def _write(self, hook, **details):
        write(f"Request.{hook}", self.id, self.type, self.request_dict.get("retries"), **details)

    def on_accepted(self, pid, time_accepted):
        super().on_accepted(pid, time_accepted)
        self._write("on_accepted", delivery_info=self.delivery_info)

    def on_success(self, failed__retval__runtime, **kwargs):
        """Celery's own subclass of this class hides it, so a call would be a difference."""
        self._write("on_success")
        return super().on_success(failed__retval__runtime, **kwargs)

    def on_failure(self, exc_info, send_failed_event=True, return_ok=False):
        self._write(
            "on_failure",
            error=_exception_in(exc_info),
            send_failed_event=send_failed_event,
            return_ok=return_ok,
        )
        return super().on_failure(exc_info, send_failed_event, return_ok)

    def on_timeout(self, soft, timeout):
        self._write("on_timeout", soft=soft, timeout=timeout)
        return super().on_timeout(soft, timeout)

    def on_retry(self, exc_info):
        self._write("on_retry", error=_exception_in(exc_info))
        return super().on_retry(exc_info)


class UnlockingRequest(WitnessRequest):
    """Frees the lock of a task whose process died before it could."""

    def on_failure(self, exc_info, send_failed_event=True, return_ok=False):
        store().delete(lock_of(self.id))
        return super().on_failure(exc_info, send_failed_event, return_ok)


class WitnessTask(Task):
    Request = WitnessRequest

    def before_start(self, task_id, args, kwargs):
        write_for_task("Task.before_start", self, task_id, args=args, kwargs=kwargs)

    def on_success(self, retval, task_id, args, kwargs):
        write_for_task("Task.on_success", self, task_id, retval=retval)

    def on_failure(self, exc, task_id, args, kwargs, einfo):
        write_for_task("Task.on_failure", self, task_id, error=exc, args=args, kwargs=kwargs)

    def on_retry(self, exc, task_id, args, kwargs, einfo):
        write_for_task("Task.on_retry", self, task_id, error=exc)

    def after_return(self, status, retval, task_id, args, kwargs, einfo):
        write_for_task("Task.after_return", self, task_id, status=status, retval=retval)
