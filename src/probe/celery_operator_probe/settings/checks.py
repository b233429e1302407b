"""Finds settings that lose or repeat tasks. The operator words them for the pool's status."""

from __future__ import annotations

import base64
import hashlib
import math

from kombu.serialization import prepare_accept_content

from ..contract import DIGEST_LENGTH, MAX_TASK_DIGESTS, Report, WorkerSetup
from ..delivery import Core, Delivery, Part
from .rules import Limits, differing_options

# A report must hold no infinite number.
_LONGEST_LIMIT_SECONDS = 1e12


def _digest(text: str) -> str:
    """Short enough to give nothing away, should a bad URL put a password where the host belongs."""
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    return base64.urlsafe_b64encode(digest).decode()[:DIGEST_LENGTH]


class Checks(Part):
    feature_name = "checks"

    def __init__(self, core: Core) -> None:
        """It needs no connection, so that it can also tell why a worker gets none."""
        super().__init__(core)
        worker, app, setup, connection = core.worker, core.app, core.setup, core.consumer.conninfo
        self._problems = core.problems
        self._next_look = 0.0
        ack_seconds = setup.ack_seconds(app, connection.transport_options)
        self._limits = Limits(core.config.timeout, ack_seconds, setup.late_ack_problem)
        server, database = map(_digest, setup.address(connection))
        self._setup = WorkerSetup(
            transport=setup.name, serverDigest=server, databaseDigest=database
        )
        if ack_seconds < math.inf:
            self._setup["ackTimeoutSeconds"] = ack_seconds
        if len(app.tasks) <= MAX_TASK_DIGESTS:
            self._setup["taskDigests"] = "".join(sorted({_digest(name) for name in app.tasks}))

        layouts = map(setup.layout, (connection.transport_options, core.config.transport_options))
        for name in differing_options(setup.layout_options, *layouts):
            self._problems.add("OptionOnlyInApp", name)
        for code in setup.find_problems(worker):
            self._problems.add(code)
        if worker.options.get("beat"):
            self._problems.add("EmbeddedBeat")
        accepted = prepare_accept_content(app.conf.accept_content)
        if accepted is not None and "application/json" not in accepted:
            self._problems.add("JsonNotAccepted")
        for task in app.tasks.values():
            hard = task.time_limit or worker.time_limit
            limit = hard or task.soft_time_limit or worker.soft_time_limit
            # Celery's own tasks come with every app, and some are always acknowledged late.
            if limit and limit < _LONGEST_LIMIT_SECONDS and not task.name.startswith("celery."):
                self._check_run("timeLimit", task.name, limit, task.acks_late)

    def on_connected(self) -> None:
        if self._limits.ack_seconds < math.inf and not self.core.broker.has_ack_timeout():
            for subject in ("timeLimit", "runtime"):
                self._problems.remove(self._limits.ack_problem, subject)
            self._limits = Limits(self.core.config.timeout)

    def on_received(self, delivery: Delivery) -> None:
        limits = delivery.headers.get("timelimit")
        limit = next(filter(None, limits), None) if isinstance(limits, (list, tuple)) else None
        if isinstance(limit, (int, float)) and limit < _LONGEST_LIMIT_SECONDS:
            self._check_run("timeLimit", delivery.name, limit, delivery.acks_late)

    def watch(self, now: float) -> None:
        if now >= self._next_look:
            self._next_look = now + 0.5
            for delivery in self.core.deliveries.of("Running"):
                if now - delivery.since > self._limits.shortest:
                    self._check_run(
                        "runtime", delivery.name, now - delivery.since, delivery.acks_late
                    )

    def describe(self, report: Report, now: float) -> None:
        report["worker"]["setup"].update(self._setup)

    def _check_run(self, subject: str, task: str, seconds: float, acks_late: bool) -> None:
        for code in self._limits.problems_of_run(seconds, acks_late):
            self._problems.add_excess(code, subject, task, seconds if subject == "timeLimit" else 0)
