"""Records each task as it arrives, and passes it on to the pool unless it must not start."""

from __future__ import annotations

from typing import Any

from celery import signals
from celery.worker import state

from ..brokers.base import Broker
from ..checks.checks import Checks
from ..drain.drain import Drain
from ..pools.base import Pool
from ..queues.pause import Pause
from ..recovery.recovery import Recovery
from ..slots.gate import Gate
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from . import request_hooks


class Intake:
    def __init__(
        self,
        consumer: Any,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        checks: Checks,
        pause: Pause,
        drain: Drain,
        gate: Gate,
        recovery: Recovery | None,
    ) -> None:
        self._consumer = consumer
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._checks = checks
        self._pause = pause
        self._drain = drain
        self._gate = gate
        self._recovery = recovery
        self._fail_unknown = consumer.on_unknown_task
        self._broker: Broker | None = None

    def install(self) -> None:
        request_hooks.install(
            self._tracker, self._pool, self._problems, self._recovery, self._on_received
        )
        signals.task_unknown.connect(self._on_unknown_task, weak=False)
        self._consumer.on_task_request = self._on_task_request
        self._consumer.on_unknown_task = self._keep_or_fail_unknown
        invalid, undecodable = self._consumer.on_invalid_task, self._consumer.on_decode_error

        def on_invalid_task(body: Any, message: Any, error: Exception) -> None:
            self._note_discarded(message, error)
            invalid(body, message, error)

        def on_decode_error(message: Any, error: Exception) -> None:
            self._note_discarded(message, error)
            undecodable(message, error)

        self._consumer.on_invalid_task = on_invalid_task
        self._consumer.on_decode_error = on_decode_error

    def on_connected(self, broker: Broker) -> None:
        self._broker = broker

    def _on_received(self, request: Any) -> Held:
        broker, consumer = self._broker, self._consumer
        assert broker is not None
        source = broker.source_of(request.message)
        rate_limited = (
            consumer.task_buckets.get(request.type) is not None and not consumer.disable_rate_limits
        )
        held = self._tracker.received(request, source, broker.label_of(source), rate_limited)
        held.shared = broker.is_shared(source)
        held.can_leave = held.shared and broker.kind.can_give_back
        held.is_only_here = not broker.kind.keeps_unacknowledged
        self._checks.note_received(request)
        if self._recovery is not None:
            try:
                self._recovery.on_received(held, request)
            except Exception as error:
                self._problems.fail("recovery", error)
        return held

    def start(self, held: Held, request: Any) -> None:
        """For a task that was held back, and whose turn has come."""
        if not self._gate.holds_back(held, request):
            self._tracker.offered(held)
            self._pool.submit(request)

    def _keep_or_fail_unknown(self, body: Any, message: Any, error: Exception) -> None:
        def fail() -> None:
            self._fail_unknown(body, message, error)

        is_taken = False
        with self._problems.guard("recovery"):
            assert self._broker is not None
            message.probe_source = self._broker.source_of(message)
            recovery = None if self._problems.has_failed("recovery") else self._recovery
            is_taken = recovery is not None and recovery.takes_unknown(self._broker, message, fail)
        if not is_taken:
            fail()

    def _on_unknown_task(self, name: Any, message: Any, **_: Any) -> None:
        with self._problems.guard("reporting"):
            assert self._broker is not None
            queue = self._broker.label_of(message.probe_source)
            self._tracker.failed_unheld(str(name), queue, message.headers, "NotRegistered")

    def _note_discarded(self, message: Any, error: Exception) -> None:
        """Celery drops a message that it may not or cannot read, and sends no signal."""
        with self._problems.guard("reporting"):
            assert self._broker is not None
            queue = self._broker.label_of(self._broker.source_of(message))
            name = str(message.headers.get("task"))
            self._tracker.failed_unheld(name, queue, message.headers, type(error).__name__)

    def _on_task_request(self, request: Any) -> None:
        try:
            if not self._may_start(request):
                return
        except Exception as error:
            self._problems.fail("reporting", error)
        self._pool.submit(request)

    def _may_start(self, request: Any) -> bool:
        held = getattr(request, "probe_held", None)
        if held is None:
            return True
        if held.withdrawn:
            state.task_ready(request)
            return False
        if self._drain.begun and held.can_leave:
            self._drain.park(request)
            return False
        if self._pause.holds_back(held, request):
            return False
        if self._is_held_back_as_suspect(held, request) or self._gate.holds_back(held, request):
            return False
        self._tracker.offered(held)
        return True

    def _is_held_back_as_suspect(self, held: Held, request: Any) -> bool:
        try:
            return self._recovery is not None and self._recovery.suspects.holds_back(held, request)
        except Exception as error:
            self._problems.fail("recovery", error)
            return held.withdrawn
