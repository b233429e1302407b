"""Checks a setting's value, since a bad one would stop the worker or fail every task."""

from __future__ import annotations

from typing import Any, Callable

from celery.utils.serialization import strtobool
from celery.utils.time import rate, timezone
from kombu.serialization import registry  # type: ignore[attr-defined]


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _count(value: Any) -> None:
    _require(value is None or (isinstance(value, int) and value > 0))


def _serializer(value: Any) -> None:
    _require(value in registry.name_to_type)


def _content_types(value: Any) -> None:
    _require(all("/" in name or name in registry.name_to_type for name in value or ()))


def _annotations(value: Any) -> None:
    for by_task in value if isinstance(value, list) else [value]:
        if by_task is not None and not isinstance(by_task, str):
            for attributes in by_task.values():
                rate(attributes.get("rate_limit"))


_CHECKS: dict[str, Callable[[Any], object]] = {
    "accept_content": _content_types,
    "result_accept_content": _content_types,
    "event_serializer": _serializer,
    "result_serializer": _serializer,
    "task_serializer": _serializer,
    "task_annotations": _annotations,
    "task_default_rate_limit": rate,
    "timezone": lambda value: value is None or timezone.get_timezone(value),
    "worker_concurrency": _count,
    "worker_max_memory_per_child": _count,
    "worker_max_tasks_per_child": _count,
    # Green pools patch Python before any setting is read, so only -P can choose them.
    "worker_pool": lambda value: _require(value in ("prefork", "threads", "solo")),
    "worker_prefetch_multiplier": lambda value: _require(isinstance(value, int)),
}


def checked_value(name: str, option: Any, value: Any) -> Any:
    """Returns the value as Celery wants it, or raises."""
    if value is not None:
        value = _convert(option, value)
    if name in _CHECKS:
        _CHECKS[name](value)
    return value


def _convert(option: Any, value: Any) -> Any:
    if option.type in ("int", "float"):
        _require(not isinstance(value, bool))
        number = float(value)
        _require(number >= 0 or option.default == -1)
        return int(number) if number.is_integer() else number
    if option.type == "bool" and not isinstance(value, dict):  # broker_use_ssl takes both.
        value = strtobool(value)
        _require(isinstance(value, bool))
    elif option.type == "dict":
        _require(isinstance(value, dict))
    elif option.type in ("list", "tuple"):
        _require(isinstance(value, (list, str)))
        return [value] if isinstance(value, str) else value
    return value
