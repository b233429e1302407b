"""Writes the journal that test/integration/differential/journal.ts reads."""

import json
import os
import time
from functools import lru_cache

import redis

_WORKER_ID = "worker/life"
_WORKER_PID = os.getpid()
_postponed = []


@lru_cache(maxsize=None)
def store():
    return redis.Redis.from_url(os.environ["LEDGER_URL"])


def in_child():
    return os.getpid() != _WORKER_PID


def write(call, task_id, task_name=None, retries=0, /, **details):
    """Calls with the same id, name, retries and process come in a fixed order. Others race."""
    process = "child" if in_child() else "worker"
    strand = " ".join(filter(None, [task_name, retries and f"retry {retries}", f"in {process}"]))
    entry = {"id": task_id, "strand": strand, "call": call, "details": details}
    store().rpush("journal", json.dumps(entry, default=repr))


def write_for_task(call, task, task_id, /, **details):
    write(call, task_id, task.name, task.request.retries, **details)


def write_for_worker(call, **details):
    while _postponed:
        earlier, its_details = _postponed.pop(0)
        write(earlier, _WORKER_ID, **its_details)
    write(call, _WORKER_ID, **details)


def postpone_for_worker(call, **details):
    """It is written before the worker's next entry."""
    _postponed.append((call, details))


def wait_for_gate(gate):
    while not store().sismember("open gates", gate):
        time.sleep(0.05)


def open_gate(gate):
    store().sadd("open gates", gate)


def end_of_try(task_id, retries):
    """The name of a gate."""
    return f"{task_id} try {retries}"


def is_first_run(task):
    return bool(store().sadd("has run", task.request.id))
