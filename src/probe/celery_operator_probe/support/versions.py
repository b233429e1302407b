"""What differs between Celery's versions."""

from __future__ import annotations

from typing import Any

import celery
from celery.worker import state

OLDEST_TESTED = (5, 2)
NEWEST_TESTED = (5, 7)


def is_tested() -> bool:
    return OLDEST_TESTED <= tuple(celery.VERSION[:2]) <= NEWEST_TESTED


def exception_of(info: Any) -> Any:
    """From 5.3 on, an ExceptionInfo may hold its exception inside a wrapper."""
    error = info.exception
    return error.exc if type(error).__name__ == "ExceptionWithTraceback" else error


def keep_header_on_retry(request: Any, name: str) -> None:
    """A retry on 5.2 carries only the headers that are listed under "headers"."""
    fields = request.request_dict
    if celery.VERSION[:2] < (5, 3):
        fields["headers"] = {**(fields.get("headers") or {}), name: fields[name]}


def write_setting(conf: Any, name: str, value: Any) -> None:
    """Before 5.7 a namespaced name, such as Django's CELERY_..., beats the plain one."""
    for key in conf._to_keys(name)[:2] if conf.prefix else (name,):
        conf[key] = value


def soft_shutdown_seconds(conf: Any) -> float:
    """Celery knows the setting from 5.5 on."""
    return float(conf.get("worker_soft_shutdown_timeout") or 0)


def keep_running_jobs_on_reconnect(pool: Any) -> None:
    """On a reconnect, older prefork pools forget their running jobs, which then never end."""
    flush = pool.flush
    if flush is None:
        return
    processes = pool._pool

    def flush_unstarted() -> None:
        # The autoscaler sizes the pool by this set, which older versions have just emptied.
        state.reserved_requests.update(tuple(state.active_requests))
        running = {key: job for key, job in processes._cache.items() if job._accepted}
        try:
            flush()
        finally:
            for key, job in running.items():
                if not job.ready():
                    processes._cache[key] = job
                    if getattr(job, "_write_to", None) is not None:
                        processes._busy_workers.add(job._write_to.inqW_fd)

    pool.flush = flush_unstarted
