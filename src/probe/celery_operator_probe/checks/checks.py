"""Finds settings that lose or repeat tasks. The operator words them for the pool's status."""

from __future__ import annotations

import base64
import hashlib
import math
from typing import Any

from kombu.serialization import prepare_accept_content

from ..brokers.base import Broker
from ..brokers.setup import Setup
from ..brokers.table import setup_of
from ..support.config import Config
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .rules import Limits, differing_options

# These mirror SETUP_LIMITS of the sidecar's protocol.
_DIGEST_LENGTH = 4
_MAX_TASK_DIGESTS = 2048


def _digest(text: str) -> str:
    """Short enough to give nothing away, should a bad URL put a password where the host belongs."""
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    return base64.urlsafe_b64encode(digest).decode()[:_DIGEST_LENGTH]


class Checks:
    def __init__(self, worker: Any, config: Config, tracker: Tracker, problems: Problems) -> None:
        self.facts: dict[str, Any] = {}
        self._worker = worker
        self._config = config
        self._tracker = tracker
        self._problems = problems
        self._limits = Limits(config.timeout)
        self._next_look = 0.0

    def inspect(self) -> None:
        """Needs no connection, so that it can also tell why a worker gets none."""
        worker, app = self._worker, self._worker.app
        with app.connection_for_read() as connection:
            setup = setup_of(connection.transport)
            facts = _address(connection, setup)
            self._check_options(setup, connection.transport_options)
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
            if limit and not task.name.startswith("celery."):
                self._check_run("timeLimit", limit, task)
        if self._limits.ack_seconds < math.inf:
            facts["ackTimeoutSeconds"] = self._limits.ack_seconds
        if len(app.tasks) <= _MAX_TASK_DIGESTS:
            facts["taskDigests"] = "".join(sorted({_digest(name) for name in app.tasks}))
        self.facts = facts

    def on_connected(self, broker: Broker) -> None:
        if self._limits.ack_seconds < math.inf and not broker.limits_holds():
            for subject in ("timeLimit", "runtime"):
                self._problems.remove(self._limits.ack_problem, subject)
            self._limits = Limits(self._config.timeout)

    def note_received(self, request: Any) -> None:
        # Not Problems.guard, which costs several times as much, on every task.
        try:
            hard, soft = request.time_limits or (None, None)
            limit = hard or soft
            if isinstance(limit, (int, float)):
                for code in self._limits.problems_of_run(limit, request.task.acks_late):
                    self._problems.add(code, "timeLimit")
        except Exception as error:
            self._problems.fail("checks", error)

    def watch(self, now: float) -> None:
        """Runs in the probe's thread."""
        if now < self._next_look:
            return
        self._next_look = now + 0.5
        with self._tracker.lock:
            running = list(self._tracker.running)
        for held in running:
            request = held.request() if now - held.since > self._limits.shortest else None
            if request is not None:
                self._check_run("runtime", now - held.since, request.task)

    def _check_run(self, subject: str, seconds: float, task: Any) -> None:
        for code in self._limits.problems_of_run(seconds, task.acks_late):
            self._problems.add(code, subject)

    def _check_options(self, setup: Setup, options: dict[str, Any]) -> None:
        kind, config = setup.kind, self._config
        ours, theirs = setup.layout(options), setup.layout(config.transport_options)
        for name in differing_options(kind.layout_options, ours, theirs):
            self._problems.add("OptionOnlyInApp", name)
        ack_seconds = setup.ack_seconds(self._worker.app, options)
        self._limits = Limits(config.timeout, ack_seconds, kind.late_ack_problem)


def _address(connection: Any, setup: Setup) -> dict[str, Any]:
    server, database = setup.address(connection)
    return {
        "transport": setup.kind.name,
        "serverDigest": _digest(server),
        "databaseDigest": _digest(database),
    }
