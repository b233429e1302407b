"""The tasks that the worker holds, counted by queue."""

from __future__ import annotations

import time
from typing import Any

from ..tasks.totals import MAX_TEXT
from ..tasks.tracker import Held, Tracker
from .due import group_due

MAX_RUNNING_TASKS = 64


def describe_running(held: Held, monotonic: float) -> dict[str, Any]:
    request = held.request()
    message = getattr(request, "message", None)
    has_left_broker = message is not None and (message.acknowledged or held.is_only_here)
    is_unsecured = has_left_broker and not held.outlives_pod
    return {
        "name": str(getattr(request, "type", held.task.name))[:MAX_TEXT],
        "id": str(getattr(request, "id", ""))[:MAX_TEXT],
        "queue": held.queue.name,
        "ageMs": int((monotonic - held.since) * 1000),
        **({"unsecured": True} if is_unsecured else {}),
        **({"scheduled": True} if is_unsecured and held.scheduled_id else {}),
    }


def report_tasks(tracker: Tracker, queue_names: list[str], everything: bool) -> dict[str, Any]:
    with tracker.lock:
        for name in queue_names:
            tracker.totals.of_queue(name)
        queues: dict[str, dict[str, Any]] = {
            name: {
                "name": name,
                "running": 0,
                "runningMs": 0,
                "reserved": 0,
                "rateLimited": 0,
                **({"kept": totals.kept} if totals.kept else {}),
                "due": [],
                "totals": totals.report(),
            }
            for name, totals in tracker.totals.queues.items()
        }
        changes = tracker.totals.take_changes(everything)
        running, waiting = list(tracker.running), list(tracker.waiting)
        delayed = list(tracker.delayed)

    monotonic, now = time.monotonic(), time.time()
    for held in running:
        queues[held.queue.name]["running"] += 1
        queues[held.queue.name]["runningMs"] += int((monotonic - held.since) * 1000)
    for held in waiting:
        queues[held.queue.name]["reserved"] += 1
    for held in delayed:
        if held.request() is None:
            tracker.forget(held)
        elif held.rate_limited and held.eta <= now:
            queues[held.queue.name]["rateLimited"] += 1
        else:
            queues[held.queue.name]["due"].append(held.eta)
    for queue in queues.values():
        queue["due"] = group_due(queue["due"], now)
    oldest = [describe_running(held, monotonic) for held in running[:MAX_RUNNING_TASKS]]
    return {"queues": list(queues.values()), "running": oldest, **changes}
