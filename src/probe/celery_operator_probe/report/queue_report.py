"""The deliveries that the worker holds, counted by queue."""

from __future__ import annotations

import time

from ..contract import MAX_RUNNING_TASKS, MAX_TEXT, SCHEDULE_HEADER, QueueState, Report, RunningTask
from ..delivery import Core, Delivery
from ..delivery.states import HELD_BY_CELERY
from .due import group_due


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
            if len(running) < MAX_RUNNING_TASKS:
                running.append(_describe(core, delivery, queue["name"], monotonic))
        elif group == "rateLimit" and delivery.eta <= now:
            queue["rateLimited"] += 1
        elif group in HELD_BY_CELERY:
            etas[queue["name"]].append(delivery.eta)
        elif group in ("unknownTask", "strategy"):
            queue["kept"] = queue.get("kept", 0) + 1
        elif group not in ("notice", "Settling"):
            queue["reserved"] += 1
    for name, queue in queues.items():
        queue["due"] = group_due(etas[name], now)
    report["queues"] = list(queues.values())
    return report


def _describe(core: Core, delivery: Delivery, queue: str, monotonic: float) -> RunningTask:
    age_ms = max(int((monotonic - delivery.since) * 1000), 0)
    name, task_id = delivery.name[:MAX_TEXT], delivery.task_id[:MAX_TEXT]
    task = RunningTask(name=name, id=task_id, queue=queue, ageMs=age_ms)
    message = delivery.message
    has_left_broker = message is not None and (
        message.acknowledged or not core.broker.keeps_unacknowledged
    )
    if has_left_broker and not delivery.has_record_in_broker:
        task["unsecured"] = True
        if SCHEDULE_HEADER in delivery.headers:
            task["scheduled"] = True
    return task
