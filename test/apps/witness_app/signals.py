"""Listens to Celery's signals."""

from celery import signals

from witness_app.journal import (
    end_of_try,
    open_gate,
    postpone_for_worker,
    write,
    write_for_task,
    write_for_worker,
)


def _write_for_request(call, request, name, **details):
    write(call, request.id, name, getattr(request, "retries", 0), **details)


@signals.before_task_publish.connect
def before_task_publish(sender, headers, exchange, routing_key, **_):
    where = {"exchange": exchange, "routing_key": routing_key}
    write("before_task_publish", headers["id"], sender, headers["retries"], **where)


@signals.task_received.connect
def task_received(request, **_):
    write(
        "task_received",
        request.id,
        request.type,
        request.request_dict.get("retries"),
        delivery_info=request.delivery_info,
        headers=request.message.headers,
    )


@signals.task_prerun.connect
def task_prerun(task, task_id, args, kwargs, **_):
    write_for_task("task_prerun", task, task_id, args=args, kwargs=kwargs)


@signals.task_postrun.connect
def task_postrun(task, task_id, retval, state, **_):
    write_for_task("task_postrun", task, task_id, retval=retval, state=state)
    open_gate(end_of_try(task_id, task.request.retries))


@signals.task_success.connect
def task_success(sender, result, **_):
    write_for_task("task_success", sender, sender.request.id, result=result)


@signals.task_failure.connect
def task_failure(sender, task_id, exception, args, kwargs, **_):
    write_for_task("task_failure", sender, task_id, error=exception, args=args, kwargs=kwargs)


@signals.task_internal_error.connect
def task_internal_error(sender, task_id, exception, **_):
    write_for_task("task_internal_error", sender, task_id, error=exception)


@signals.task_retry.connect
def task_retry(sender, request, reason, **_):
    _write_for_request("task_retry", request, sender.name, reason=reason)


@signals.task_revoked.connect
def task_revoked(sender, request, terminated, signum, expired, **_):
    how = {"terminated": terminated, "signum": signum, "expired": expired}
    _write_for_request("task_revoked", request, sender.name, **how)


@signals.task_rejected.connect
def task_rejected(message, exc, **_):
    write("task_rejected", message.properties["correlation_id"], error=exc)


@signals.task_unknown.connect
def task_unknown(name, id, exc, **_):
    write("task_unknown", id, name, error=exc)


@signals.celeryd_init.connect
@signals.celeryd_after_setup.connect
@signals.worker_init.connect
@signals.worker_ready.connect
@signals.worker_process_init.connect
@signals.worker_shutdown.connect
def on_worker_signal(signal, **_):
    write_for_worker(signal.name)


@signals.worker_shutting_down.connect
def worker_shutting_down(sig, how, exitcode, **_):
    # This runs in the handler of SIGTERM, where a green worker must not wait for a socket.
    postpone_for_worker("worker_shutting_down", sig=sig, how=how, exitcode=exitcode)
