"""What differs between Celery's versions."""

from __future__ import annotations

from typing import Any, Iterator, Set

import celery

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


class _SetReadAsCopy(Set[Any]):
    def __iter__(self) -> Iterator[Any]:
        return iter(set.copy(self))


def call_on_each_tick(hub: Any, callback: Any) -> None:
    """A Redis connection that closes removes its own callback, which ends kombu 5.2's loop."""
    if celery.VERSION[:2] < (5, 4):
        hub.on_tick = _SetReadAsCopy(hub.on_tick)
    hub.on_tick.add(callback)


def write_setting(conf: Any, name: str, value: Any) -> None:
    """Before 5.7 a namespaced name, such as Django's CELERY_..., beats the plain one."""
    conf[name] = value
    if conf.prefix:
        key = conf.prefix + name
        conf[key.upper() if conf.prefix.isupper() else key.lower()] = value


def soft_shutdown_seconds(conf: Any) -> float:
    """Celery knows the setting from 5.5 on."""
    return float(conf.get("worker_soft_shutdown_timeout") or 0)
