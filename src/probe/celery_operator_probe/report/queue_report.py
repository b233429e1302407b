"""The deliveries that the worker holds, counted by queue."""

from __future__ import annotations

import time

from ..contract import (
    MAX_RUNNING_TASKS,
    MAX_TEXT,
    MAX_UNSECURED_TASKS,
    SCHEDULE_HEADER,
    QueueState,
    Report,
    RunningTask,
)
from ..delivery import Core, Delivery
from ..delivery.failures import stores_results
from ..delivery.states import HELD_BY_CELERY
from .due import group_due

# A younger task may well have ended since the last report, and only its result would show that.
_SURELY_RUNNING_SECONDS = 5


def report_queues(core: Core, names: list[str], everything: bool) -> Report:
    deliveries, totals = core.deliveries, core.deliveries.totals
    with deliveries.lock:
        held = [(each, each.reason or each.state) for each in deliveries.all()]
        rows = {label: totals.queue_row(label) for label in (*names, *{d.label for d, _ in held})}
        queues = {
            name: QueueState(
                name=name, running=0, runningMs=0, reserved=0, rateLimited=0, totals=counts.copy()
            )
            for name, counts in totals.queues.items()
        }
        report = totals.take_changes(everything)

    monotonic, now = time.monotonic(), time.time()
    etas: dict[str, list[float]] = {name: [] for name in queues}
    running = report["running"] = []
    for delivery, group in held:
        queue = queues[rows[delivery.label]]
        if group == "Running":
            queue["running"] += 1
            queue["runningMs"] += max(int((monotonic - delivery.since) * 1000), 0)
            is_unsecured = _is_unsecured(core, delivery, monotonic)
            if len(running) < (MAX_UNSECURED_TASKS if is_unsecured else MAX_RUNNING_TASKS):
                running.append(_describe(delivery, queue["name"], is_unsecured, monotonic))
        elif group == "rateLimit" and delivery.eta <= now:
            queue["rateLimited"] += 1
        elif group in HELD_BY_CELERY:
            etas[queue["name"]].append(delivery.eta)
        elif group in ("unknownTask", "strategy"):
            queue["kept"] = queue.get("kept", 0) + 1
        elif group not in ("chore", "Settling"):
            queue["reserved"] += 1
    for name, queue in queues.items():
        queue["due"] = group_due(etas[name], now)
    report["queues"] = list(queues.values())
    return report


def _is_unsecured(core: Core, delivery: Delivery, monotonic: float) -> bool:
    """If the pod vanished now, nothing but the report would tell of this task."""
    message, request = delivery.message, delivery.request
    if request is None or delivery.has_record_in_broker or not delivery.is_shared:
        return False
    if not message.acknowledged and core.broker.keeps_unacknowledged:
        return False
    is_old = monotonic - delivery.since >= _SURELY_RUNNING_SECONDS
    is_ignored = delivery.headers.get("ignore_result") or request.task.ignore_result
    return is_old or (not is_ignored and stores_results(core.app))


def _describe(delivery: Delivery, queue: str, is_unsecured: bool, monotonic: float) -> RunningTask:
    age_ms = max(int((monotonic - delivery.since) * 1000), 0)
    name, task_id = delivery.name[:MAX_TEXT], delivery.task_id[:MAX_TEXT]
    task = RunningTask(name=name, id=task_id, queue=queue, ageMs=age_ms)
    if is_unsecured:
        task["unsecured"] = True
        if SCHEDULE_HEADER in delivery.headers:
            task["scheduled"] = True
    return task
