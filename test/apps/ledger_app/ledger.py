"""Writes the ledger that test/support/ledger.ts reads."""

import json
import os
import time
from contextlib import contextmanager
from functools import lru_cache

import redis


@lru_cache(maxsize=None)
def _client():
    return redis.Redis.from_url(os.environ["LEDGER_URL"])


def record(task, event, **details):
    request = task.request
    delivery = request.delivery_info or {}
    entry = {
        "event": event,
        "id": request.id,
        "task": task.name,
        "host": request.hostname.partition("@")[2] or request.hostname,
        "pid": os.getpid(),
        "time": time.time() * 1000,
        "redelivered": bool(delivery.get("redelivered")),
        "acksLate": bool(task.acks_late),
        "queue": delivery.get("routing_key"),
        **details,
    }
    _client().rpush("ledger", json.dumps(entry, default=repr))


def note(what, task_id, **details):
    """For what happens to a task outside its own run. It has a list of its own."""
    entry = {"what": what, "id": task_id, "time": time.time() * 1000, **details}
    _client().rpush("notes", json.dumps(entry, default=repr))


@contextmanager
def recorded(task, **details):
    """Records a start, then an end or the exception that came instead."""
    record(task, "start", **details)
    try:
        yield
    except BaseException as error:
        record(task, "error", error=type(error).__name__)
        raise
    record(task, "end")


def is_released(gate):
    return bool(_client().sismember("released", gate))


def is_first_time(key):
    return bool(_client().sadd("seen", key))
