"""Counts since the worker started. They live here, so that a sidecar's restart loses none."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import Any

# These mirror RUNTIME_BUCKETS, STATE_LIMITS and OTHER_LABEL of the sidecar's protocol.
RUNTIME_BUCKETS = (
    *(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
    *(60, 120, 300, 600, 1800, 3600, 7200, 14400),
)
MAX_QUEUES = 128
MAX_TASK_ROWS = 512
MAX_EXCEPTIONS = 8
MAX_SCHEDULED_RUNS = 1024
MAX_TEXT = 255
OTHER = "(other)"
# So that one stall of the machine does not change what is usual.
_LONGEST_SAMPLE_SECONDS = 0.02


class QueueTotals:
    def __init__(self, name: str) -> None:
        self.name = name
        self.received = 0
        self.received_with_eta = 0
        self.finished = 0
        self.finished_seconds = 0.0
        self.handed_back = 0
        self.kept = 0
        """Held in no slot: tasks that this release lacks, or that wait for their batch."""

    def report(self) -> dict[str, int]:
        return {
            "received": self.received,
            "receivedWithEta": self.received_with_eta,
            "finished": self.finished,
            "finishedMs": int(self.finished_seconds * 1000),
            "handedBack": self.handed_back,
        }


class TaskTotals:
    def __init__(self, name: str, queue: str) -> None:
        self.name = name
        self.queue = queue
        self.counts = dict.fromkeys(
            ("received", "started", "succeeded", "rejected", "revoked", "retried"), 0
        )
        self.changed = True
        self.usual_seconds = math.inf
        """A moving mean of how long it has held a slot, which only tells the quickest apart."""
        self._failed: dict[str, int] = {}
        self._buckets = [0] * (len(RUNTIME_BUCKETS) + 1)
        self._seconds = 0.0
        self._wait_buckets: list[int] = []
        self._wait_seconds = 0.0

    def count(self, event: str) -> None:
        self.counts[event] += 1
        self.changed = True

    def count_success(self, seconds: float) -> None:
        self._buckets[bisect_left(RUNTIME_BUCKETS, seconds)] += 1
        self._seconds += seconds
        self.count("succeeded")

    def note_duration(self, seconds: float) -> None:
        earlier, seconds = self.usual_seconds, min(seconds, _LONGEST_SAMPLE_SECONDS)
        self.usual_seconds = seconds if earlier == math.inf else 0.9 * earlier + 0.1 * seconds

    def count_wait(self, seconds: float) -> None:
        self._wait_buckets = self._wait_buckets or [0] * len(self._buckets)
        self._wait_buckets[bisect_left(RUNTIME_BUCKETS, seconds)] += 1
        self._wait_seconds += seconds
        self.changed = True

    def count_failure(self, exception: str) -> None:
        if exception not in self._failed and len(self._failed) >= MAX_EXCEPTIONS - 1:
            exception = OTHER
        self._failed[exception] = self._failed.get(exception, 0) + 1
        self.changed = True

    def report(self) -> dict[str, Any]:
        wait = {"buckets": list(self._wait_buckets), "seconds": self._wait_seconds}
        return {
            "name": self.name,
            "queue": self.queue,
            **self.counts,
            "failed": [{"exception": name, "count": n} for name, n in self._failed.items()],
            "runtimeBuckets": list(self._buckets),
            "runtimeSeconds": self._seconds,
            **({"wait": wait} if self._wait_buckets else {}),
        }


class Totals:
    """Not thread-safe: the tracker's lock covers it."""

    def __init__(self) -> None:
        self.queues: dict[str, QueueTotals] = {}
        self._tasks: dict[tuple[str, str], TaskTotals] = {}
        self._runs: dict[str, dict[str, Any]] = {}
        self._changed_runs: set[str] = set()

    def of_queue(self, name: str) -> QueueTotals:
        if name not in self.queues:
            if len(self.queues) >= MAX_QUEUES - 1:
                name = OTHER
            self.queues.setdefault(name, QueueTotals(name))
        return self.queues[name]

    def of_task(self, name: str, queue: str) -> TaskTotals:
        key = (name[:MAX_TEXT], queue)
        if key not in self._tasks:
            if len(self._tasks) >= MAX_TASK_ROWS - 1:
                key = (OTHER, OTHER)
            self._tasks.setdefault(key, TaskTotals(*key))
        return self._tasks[key]

    def note_run(self, task_id: str, state: str, at: int) -> None:
        if task_id in self._runs and self._runs[task_id]["at"] > at:
            return
        self._runs.pop(task_id, None)
        if len(self._runs) >= MAX_SCHEDULED_RUNS:
            ended = (key for key, run in self._runs.items() if run["state"] != "Running")
            oldest = next(ended, next(iter(self._runs)))
            del self._runs[oldest]
            self._changed_runs.discard(oldest)
        self._runs[task_id] = {"taskId": task_id, "state": state, "at": at}
        self._changed_runs.add(task_id)

    def take_changes(self, everything: bool) -> dict[str, Any]:
        """Whole rows, never differences, so that a row that is sent twice counts once."""
        tasks = [row for row in self._tasks.values() if everything or row.changed]
        for row in tasks:
            row.changed = False
        changed, self._changed_runs = self._changed_runs, set()
        runs = [run for key, run in self._runs.items() if everything or key in changed]
        return {"tasks": [row.report() for row in tasks], "scheduledRuns": runs}
