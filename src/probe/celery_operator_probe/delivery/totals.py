"""Counts since the worker started. The probe keeps them, so a sidecar's restart loses none."""

from __future__ import annotations

import time
from bisect import bisect_left
from typing import Any, cast

from .. import contract
from ..contract import MAX_TEXT, OTHER_LABEL, RUNTIME_BUCKETS, SCHEDULE_HEADER, RunState
from .delivery import Delivery
from .queue_wait import waiting_since
from .states import Outcome

_RUN_STATES: dict[Outcome, RunState] = {
    "succeeded": "Succeeded",
    "ignored": "Succeeded",
    "failed": "Failed",
    "rejected": "Failed",
    "revoked": "Revoked",
    "abandoned": "Abandoned",
}


class _Histogram:
    def __init__(self) -> None:
        self.buckets = [0] * (len(RUNTIME_BUCKETS) + 1)
        self.seconds = 0.0

    def add(self, seconds: float) -> None:
        self.buckets[bisect_left(RUNTIME_BUCKETS, seconds)] += 1
        self.seconds += seconds


class _TaskRow:
    def __init__(self) -> None:
        self.counts: dict[str, int] = dict.fromkeys(contract.TASK_EVENTS, 0)
        self.failed: dict[str, int] = {}
        self.runtime = _Histogram()
        self.wait = _Histogram()

    def count_failure(self, exception: str) -> None:
        if exception not in self.failed and len(self.failed) >= contract.MAX_EXCEPTIONS - 1:
            exception = OTHER_LABEL
        self.failed[exception] = self.failed.get(exception, 0) + 1

    def report(self, name: str, queue: str) -> contract.TaskTotals:
        row = cast(contract.TaskTotals, {"name": name, "queue": queue, **self.counts})
        row["failed"] = [{"exception": each, "count": n} for each, n in self.failed.items()]
        row["runtimeBuckets"] = list(self.runtime.buckets)
        row["runtimeSeconds"] = self.runtime.seconds
        if any(self.wait.buckets):
            row["wait"] = {"buckets": list(self.wait.buckets), "seconds": self.wait.seconds}
        return row


class Totals:
    """Not thread-safe: the lock of Deliveries covers it."""

    def __init__(self) -> None:
        self.queues: dict[str, contract.QueueTotals] = {}
        self._fractions: dict[str, float] = {}
        """What finishedMs has left over, since many tasks take less than a millisecond."""
        self._tasks: dict[tuple[str, str], _TaskRow] = {}
        self._changed_tasks: set[tuple[str, str]] = set()
        self._runs: dict[str, contract.ScheduledRun] = {}
        self._changed_runs: set[str] = set()

    def queue_row(self, label: str) -> str:
        """The name under which that queue is counted."""
        if label not in self.queues:
            label = label if len(self.queues) < contract.MAX_QUEUES - 1 else OTHER_LABEL
            self.queues.setdefault(
                label,
                {
                    "received": 0,
                    "receivedWithEta": 0,
                    "finished": 0,
                    "finishedMs": 0,
                    "handedBack": 0,
                },
            )
        return label

    def note_received(self, delivery: Delivery) -> None:
        queue = self.queues[self.queue_row(delivery.label)]
        queue["received"] += 1
        queue["receivedWithEta"] += delivery.eta > time.time()
        self._task_row(delivery.name, delivery.label).counts["received"] += 1
        self._note_run_of(delivery, "Queued")

    def note_started(self, delivery: Delivery) -> None:
        row = self._task_row(delivery.name, delivery.label)
        row.counts["started"] += 1
        if contract.SENT_AT_HEADER in delivery.headers:
            since = waiting_since(delivery.headers, delivery.eta, time.time())
            if since is not None:
                row.wait.add(max(time.time() - since, 0))
        if delivery.state == "Running":
            self._note_run_of(delivery, "Running")

    def note_settled(
        self,
        delivery: Delivery,
        outcome: Outcome,
        exception: str,
        seconds_in_slot: float | None,
        runtime: float,
    ) -> None:
        label = self.queue_row(delivery.label)
        queue, row = self.queues[label], self._task_row(delivery.name, label)
        if seconds_in_slot is not None:
            whole, rest = divmod(seconds_in_slot * 1000 + self._fractions.get(label, 0), 1)
            self._fractions[label] = rest
            queue["finished"] += 1
            queue["finishedMs"] += int(whole)
        event = "rejected" if outcome == "returned" else outcome
        if event in row.counts:
            row.counts[event] += 1
        if outcome == "succeeded":
            row.runtime.add(runtime)
        elif outcome == "failed":
            row.count_failure(exception)
        queue["handedBack"] += outcome == "handedBack"
        if outcome != "dropped":
            self._note_run_of(delivery, _RUN_STATES.get(outcome, "Queued"))

    def note_failure(self, label: str, headers: dict[str, Any], exception: str) -> None:
        self._task_row(str(headers.get("task")), label).count_failure(exception)
        if SCHEDULE_HEADER in headers:
            self.note_run(str(headers.get("id")), "Failed", int(time.time() * 1000))

    def note_run(self, task_id: str, state: RunState, at: int) -> None:
        task_id = task_id[:MAX_TEXT]
        if task_id in self._runs and self._runs[task_id]["at"] > at:
            return
        self._runs.pop(task_id, None)
        if len(self._runs) >= contract.MAX_SCHEDULED_RUNS:
            ended = (key for key, run in self._runs.items() if run["state"] != "Running")
            oldest = next(ended, next(iter(self._runs)))
            del self._runs[oldest]
            self._changed_runs.discard(oldest)
        self._runs[task_id] = {"taskId": task_id, "state": state, "at": at}
        self._changed_runs.add(task_id)

    def take_changes(self, everything: bool) -> contract.Report:
        """Whole rows, never differences, so that a row that is sent twice counts once."""
        tasks, self._changed_tasks = self._changed_tasks, set()
        runs, self._changed_runs = self._changed_runs, set()
        return {
            "tasks": [
                row.report(*key) for key, row in self._tasks.items() if everything or key in tasks
            ],
            "scheduledRuns": [run for key, run in self._runs.items() if everything or key in runs],
        }

    def _task_row(self, name: str, label: str) -> _TaskRow:
        key = (name, label)
        if key not in self._tasks:
            key = (name[:MAX_TEXT], self.queue_row(label))
            if key not in self._tasks and len(self._tasks) >= contract.MAX_TASK_ROWS - 1:
                key = (OTHER_LABEL, OTHER_LABEL)
            self._tasks.setdefault(key, _TaskRow())
        self._changed_tasks.add(key)
        return self._tasks[key]

    def _note_run_of(self, delivery: Delivery, state: RunState) -> None:
        if SCHEDULE_HEADER in delivery.headers:
            # The next attempt may be over before we hear that this one was sent back. So that
            # news is dated to just after this attempt's last, and never outranks the outcome.
            is_sent_back = state == "Queued" and delivery.noted_at
            now = 0 if is_sent_back else int(time.time() * 1000)
            delivery.noted_at = max(now, delivery.noted_at + 1)
            self.note_run(delivery.task_id, state, delivery.noted_at)
