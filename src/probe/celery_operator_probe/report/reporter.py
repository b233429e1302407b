"""Builds the reports, and sends one when something has changed or a heartbeat is due."""

from __future__ import annotations

import os
import time
from typing import Any, Callable

from ..support.config import Config
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .queue_report import report_tasks
from .sidecar import Sidecar

_HEARTBEAT_SECONDS = 2.0
# With very many ETA tasks a report takes long to build. It then comes less often.
_REPORTING_SHARE_OF_TIME = 0.05


class Reporter:
    def __init__(
        self,
        config: Config,
        tracker: Tracker,
        problems: Problems,
        status: Callable[[float], dict[str, Any]],
    ) -> None:
        self.sidecar = Sidecar(config.run_directory, self._build_report)
        self._tracker = tracker
        self._problems = problems
        self._status = status
        self._pid = os.getpid()
        self._instance = config.instance
        self._reported: object = None
        self._reported_at = 0.0
        self._next_report = 0.0

    def send_if_changed(self, now: float) -> None:
        if now < self._next_report:
            return
        summary = (self._tracker.changes, self._status(now))
        is_due = now - self._reported_at >= _HEARTBEAT_SECONDS or self.sidecar.needs_everything
        cpu_before = time.thread_time()
        if (is_due or summary != self._reported) and self.sidecar.send_report():
            self._reported, self._reported_at = summary, now
            self._next_report = now + (time.thread_time() - cpu_before) / _REPORTING_SHARE_OF_TIME

    def flush(self) -> None:
        if os.getpid() == self._pid:
            with self._problems.guard("reporting"):
                self.sidecar.flush()

    def _build_report(self, everything: bool) -> dict[str, Any]:
        # The status comes first, so that the counts beside "Drained" are the final ones.
        report = {"instance": self._instance, **self._status(time.monotonic())}
        with self._problems.guard("reporting"):
            names = report["worker"]["queues"] if "worker" in report else []
            report.update(report_tasks(self._tracker, names, everything))
        return report
