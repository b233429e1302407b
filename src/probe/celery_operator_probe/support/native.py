"""Real threads, locks and sleep, also where gevent or eventlet has replaced them.

The probe must keep reporting, and keep its deadline, while a task holds the main thread.
"""

from __future__ import annotations

import importlib
import logging
import sys
from typing import Any, Callable


def _original(module: str, name: str) -> Any:
    if "gevent.monkey" in sys.modules and sys.modules["gevent.monkey"].is_module_patched("socket"):
        return sys.modules["gevent.monkey"].get_original(module, name)
    if "eventlet.patcher" in sys.modules:
        return getattr(sys.modules["eventlet.patcher"].original(module), name)
    return getattr(importlib.import_module(module), name)


new_lock: Callable[[], Any] = _original("_thread", "allocate_lock")
new_reentrant_lock: Callable[[], Any] = _original("_thread", "RLock")
new_poller: Callable[[], Any] = _original("select", "poll")
sleep: Callable[[float], None] = _original("time", "sleep")

_start_new_thread = _original("_thread", "start_new_thread")
_thread_id = _original("_thread", "get_ident")
main_thread_id: int = _thread_id()
_is_green = _thread_id is not importlib.import_module("_thread").get_ident
_logger = logging.getLogger("celery.operator")


def start_thread(target: Callable[[], None]) -> None:
    """The thread never keeps the process from exiting."""
    _start_new_thread(target, ())


def socket_owner() -> int:
    """Callers with the same answer may share a socket. A green one belongs to its thread."""
    return int(_thread_id()) if _is_green else 0


def log(message: str) -> None:
    """Logs at WARNING, the lowest level that a worker shows by default."""
    # The locks of `logging` can be green, and then belong to the main thread.
    if (_is_green and _thread_id() != main_thread_id) or not _is_logging_set_up():
        print(f"celery-operator: {message}", file=sys.__stderr__, flush=True)
    else:
        _logger.warning("celery-operator: %s", message)


def _is_logging_set_up() -> bool:
    """Before logging is set up, Celery's logger swallows everything."""
    handlers = (*_logger.handlers, *logging.getLogger("celery").handlers, *logging.root.handlers)
    return any(not isinstance(handler, logging.NullHandler) for handler in handlers)
