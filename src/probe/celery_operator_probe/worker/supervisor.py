"""The probe's part in a worker that has been built: its hooks on the consumer and the loop."""

from __future__ import annotations

import time
from typing import Any, Callable

import celery
from celery import signals
from celery.worker import state

from ..brokers.base import Broker, is_private
from ..brokers.table import broker_of
from ..checks.checks import Checks
from ..drain.drain import Drain
from ..drain.shutdown_requests import ShutdownRequests
from ..health.health import Health
from ..pools.table import pool_of
from ..prefetch.adaptive import AdaptivePrefetch
from ..queues.pause import Pause
from ..support.config import Config
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from . import request_hooks
from .event_loop import EventLoop

_DEFAULT_STRATEGY = "celery.worker.strategy:default"


class Supervisor:
    def __init__(
        self,
        consumer: Any,
        config: Config,
        tracker: Tracker,
        problems: Problems,
        flush_report: Callable[[], None],
    ) -> None:
        worker, app = consumer.controller, consumer.app
        self._consumer = consumer
        self._tracker = tracker
        self._problems = problems
        self._broker: Broker | None = None
        self._turning = False
        self._next_check = 0.0
        self._pool_started = False
        self._pool = pool_of(worker, consumer.on_task_request)
        self._loop = EventLoop(self._turn, self._is_busy)
        self._pause = Pause(self._pool, tracker)
        self._checks = Checks(worker, config, tracker, problems)
        self._health = Health(app, config, tracker, self._pause.queues)
        self._health.expect([q for q in app.amqp.queues.consume_from.values() if not is_private(q)])
        self._prefetch = (
            AdaptivePrefetch(consumer, self._pool, tracker) if config.adaptive_prefetch else None
        )
        self.drain = Drain(worker, config, self._pool, tracker, problems, flush_report)
        self.shutdown_requests = ShutdownRequests(app, config, self.drain)
        self.stuck = False

        if not self._pool.can_withdraw:
            problems.add("Unsupported", "handBack")
        if config.warn_before and not self._pool.can_warn:
            problems.add("Unsupported", "warnBefore")
        with problems.guard("checks"):
            self._checks.inspect()
        request_hooks.install(tracker, self._pool, problems, self._on_received)
        signals.task_unknown.connect(self._on_unknown_task, weak=False)
        tracker.on_finished = self._on_finished
        consumer.on_task_request = self._on_task_request

    def facts(self) -> dict[str, Any]:
        return {
            "celeryVersion": celery.__version__,
            "pool": self._pool.kind,
            "slots": self._pool.slots(),
            "queues": self._health.queue_names(),
            "setup": {"paused": self._pause.settled, **self._checks.facts},
        }

    def phase(self, now: float) -> str:
        if self.drain.begun:
            return "Drained" if self.drain.done else "Draining"
        if not self._health.has_consumed:
            return "Starting"
        return "Consuming" if self._health.is_consuming(self._broker, now) else "NotConsuming"

    def on_connected(self) -> None:
        if not self._pool_started:
            self._pool_started = True
            self._pool.on_pool_started()
        broker = self._broker = broker_of(self._consumer)
        self._next_check = 0
        if self._consumer.hub is None:
            self._loop.join_blocking_loop(self._consumer.connection)
        # A strategy of its own, such as that of celery-batches, keeps tasks out of sight.
        sees_all = all(t.Strategy == _DEFAULT_STRATEGY for t in self._consumer.app.tasks.values())
        if self._prefetch and not (broker.can_limit and self._pool.can_withdraw and sees_all):
            self._problems.add("Unsupported", "adaptivePrefetch")
            self._prefetch = None
        with self._problems.guard("pause"):
            self._pause.on_connected(broker)
        self.shutdown_requests.poll()
        if self.drain.begun:
            self.drain.stop_taking(broker)
        elif self._prefetch:
            self._prefetch.attach(broker)

    def on_hub_ready(self, hub: Any) -> None:
        try:
            self._loop.join_hub(hub)
        except Exception as error:
            # Both need their turn in the loop.
            self._problems.fail("drain", error)
            if self._broker is not None:
                self._broker.limit(None)
            raise

    def on_disconnected(self) -> None:
        if self.drain.begun:
            self.drain.on_disconnected()
        if self._broker is None or not self._broker.connected:
            return
        self._pool.on_disconnected()
        for held in self._tracker.unstarted():
            self._tracker.forget(held)
        self._broker.connected = False

    def watch(self, now: float) -> None:
        """Runs in the probe's thread, ten times a second."""
        with self._problems.guard("drain"):
            self.shutdown_requests.poll()
            if self.drain.begun:
                self._pool.while_loop_is_parked(self._turn_for_parked_loop)
        if self.drain.begun:
            self.drain.watch(self._broker, now)
        with self._problems.guard("health"):
            self._tracker.forget_dropped()
            trusted = not self._problems.has_failed("health") and not state.active_requests
            self.stuck = self._health.is_stuck(now) and trusted and not self.drain.begun
        with self._problems.guard("checks"):
            self._checks.watch(now)
        if self._is_busy() or now >= self._next_check:
            self._loop.wake()

    def _is_busy(self) -> bool:
        return bool(self.drain.begun or self._tracker.running or self._tracker.waiting)

    def _turn(self) -> None:
        broker = self._broker
        if self._turning or broker is None or not broker.connected:
            return
        self._turning = True
        now = time.monotonic()
        changes = self._tracker.changes
        try:
            if self.drain.begun:
                self._run("drain", self.drain.step, broker, now)
                return
            self._run("pause", self._pause.step, broker, now)
            if self._prefetch:
                self._run("adaptivePrefetch", self._step_prefetch, broker, now)
            if now >= self._next_check:
                self._next_check = now + 1
                self._run("health", self._health.check, broker, now)
        finally:
            self._turning = False
            # The hub's other callbacks of this turn may have run already, and seen none of this.
            if changes != self._tracker.changes:
                self._loop.wake()

    def _run(
        self, feature: str, step: Callable[[Broker, float], None], broker: Broker, now: float
    ) -> None:
        try:
            step(broker, now)
        except broker.errors:
            # Celery answers these with a reconnect.
            raise
        except Exception as error:
            self._problems.fail(feature, error)

    def _step_prefetch(self, broker: Broker, now: float) -> None:
        problems = self._problems
        if problems.has_failed("adaptivePrefetch") or problems.has_failed("reporting"):
            self._prefetch = None
            try:
                broker.limit(None)
                broker.step()
            except Exception:
                broker.reconnect("the app's own prefetch could not be restored")
        elif self._prefetch:
            self._prefetch.step(broker, now)
            broker.step()

    def _turn_for_parked_loop(self) -> None:
        broker = self._broker
        if broker is None or not broker.connected:
            return
        try:
            self.drain.stop_taking(broker)
            broker.keep_alive()
            self._turn()
        except broker.errors:
            self.on_disconnected()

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
        if self.drain.begun and held.shared:
            self.drain.park(request)
            return False
        if self._pause.holds_back(held, request):
            return False
        self._tracker.offered(held)
        return True

    def _on_finished(self, seconds: float) -> None:
        prefetch = self._prefetch
        if prefetch:
            prefetch.note_finished(seconds)
            if prefetch.limited and self._pool.runs_tasks_in_threads:
                self._loop.wake()
