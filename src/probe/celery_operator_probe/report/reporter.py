"""Builds the reports, and sends one when something has changed or a heartbeat is due."""

from __future__ import annotations

import os
import time

import celery

from ..brokers.base import is_private
from ..contract import Report, WorkerFacts
from ..delivery import Core, Part
from ..support.config import Config
from ..support.problems import Problems
from ..upstream.feature import Feature
from .queue_report import report_queues
from .sidecar import Sidecar

_HEARTBEAT_SECONDS = 2.0
# With very many ETA tasks a report takes long to build. It then comes less often.
_REPORTING_SHARE_OF_TIME = 0.05


class Reporter:
    def __init__(self, config: Config, problems: Problems, feature: Feature) -> None:
        self.sidecar = Sidecar(self._build_report)
        self._problems = problems
        self._feature = feature
        self._pid = os.getpid()
        self._instance = config.instance
        self._core: Core | None = None
        self._first_queues: list[str] = []
        self._reported: tuple[int, Report | None] = (-1, None)
        self._reported_at = self._next_report = 0.0

    def follow(self, core: Core) -> None:
        """Until then the worker is still being built, and the report says only that."""
        queues = core.app.amqp.queues.consume_from.values()
        self._first_queues = [queue.name for queue in queues if not is_private(queue)]
        self._core = core

    def send_if_changed(self, now: float) -> None:
        if now < self._next_report:
            return
        changes = self._core.deliveries.changes if self._core else 0
        # Under load there is always news, and so no need to build the status twice.
        summary = (changes, self._status(now) if changes == self._reported[0] else None)
        is_due = now - self._reported_at >= _HEARTBEAT_SECONDS or self.sidecar.needs_everything
        cpu_before = time.thread_time()
        if (is_due or summary != self._reported) and self.sidecar.send_report():
            self._reported, self._reported_at = summary, now
            self._next_report = now + (time.thread_time() - cpu_before) / _REPORTING_SHARE_OF_TIME

    def flush(self) -> None:
        if os.getpid() == self._pid:
            with self._feature.guard():
                self.sidecar.flush()

    def _build_report(self, everything: bool) -> Report:
        # The status comes first, so that the counts beside "Drained" are the final ones.
        report = self._status(time.monotonic())
        if self._core is not None and "worker" in report:
            with self._feature.guard():
                report.update(report_queues(self._core, report["worker"]["queues"], everything))
        return report

    def _status(self, now: float) -> Report:
        report = Report(instance=self._instance, phase="Starting", stuck=False)
        core = self._core
        if core is not None:
            if core.has_connected:
                report["phase"] = "Consuming" if core.is_connected else "NotConsuming"
            with self._feature.guard():
                report["worker"] = self._facts(core)
                core.parts.call(Part.describe, report, now)
        report["problems"] = self._problems.report()
        return report

    def _facts(self, core: Core) -> WorkerFacts:
        taken = core.broker.shared_queues() if core.has_connected else []
        step_queues = core.step_queues()
        names = [*self._first_queues, *(queue.name for queue in taken), *step_queues]
        facts = WorkerFacts(
            celeryVersion=celery.__version__,
            pool=core.pool.kind,
            slots=core.pool.slots(),
            queues=list(dict.fromkeys(names)),
            setup={"paused": []},
        )
        if step_queues:
            facts["stepQueues"] = step_queues
        return facts
