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
    ) -> None:
        self._consumer = consumer
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._checks = checks
        self._pause = pause
        self._drain = drain
        self._broker: Broker | None = None

    def install(self) -> None:
        request_hooks.install(self._tracker, self._pool, self._problems, self._on_received)
        signals.task_unknown.connect(self._on_unknown_task, weak=False)
        self._consumer.on_task_request = self._on_task_request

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
        self._checks.note_received(request, held)
        return held

    def _on_unknown_task(self, name: Any, message: Any, **_: Any) -> None:
        with self._problems.guard("reporting"):
            assert self._broker is not None
            queue = self._broker.label_of(self._broker.source_of(message))
            self._tracker.unknown(str(name), queue, message.headers)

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
        if self._drain.begun and held.shared:
            self._drain.park(request)
            return False
        if self._pause.holds_back(held, request):
            return False
        self._tracker.offered(held)
        return True
