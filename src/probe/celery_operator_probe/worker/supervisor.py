"""Builds the probe's parts for a worker's consumer, and leads them through its connections."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import Any, Callable

import celery
from celery.worker import state

from ..brokers.base import Broker, Worker, is_private
from ..brokers.outlet import Outlet
from ..brokers.table import broker_of, setup_of
from ..checks.checks import Checks
from ..drain.cut import Cut
from ..drain.drain import Drain
from ..drain.shutdown_requests import ShutdownRequests
from ..hand_back import hand_back
from ..health.health import Health
from ..health.rules import needs_restart, phase_of
from ..pools.table import pool_of
from ..prefetch.adaptive import AdaptivePrefetch
from ..queues.pause import Pause
from ..recovery.eta import cancel_timer
from ..recovery.recovery import Recovery
from ..settings.share_memory import share_memory
from ..slots.gate import Gate
from ..support.config import Config
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from .intake import Intake
from .turns import Turns
from .unseen import UnseenWork


def _adapt_outlet(app: Any, channel: Any) -> None:
    with app.connection_for_read() as connection:
        setup_of(connection.transport).adapt_outlet(channel)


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
        pool = pool_of(worker, consumer.on_task_request)
        pause = Pause(pool, tracker)
        checks = Checks(worker, config, tracker, problems)
        health = Health(app, config, pool, tracker, problems, pause.queues)
        health.expect([q for q in app.amqp.queues.consume_from.values() if not is_private(q)])
        outlet = Outlet(app, partial(_adapt_outlet, app))
        self.recovery: Recovery | None = None
        with problems.guard("recovery"):
            self.recovery = Recovery(consumer, config, pool, tracker, problems, outlet)
        prefetch = (
            AdaptivePrefetch(consumer, pool, tracker, self._usable_slots)
            if config.adaptive_prefetch
            else None
        )
        cut = Cut(outlet, pool, tracker, config.requeue, self._release)
        drain = Drain(worker, config, pool, tracker, problems, flush_report, cut)
        gate = Gate(config, pool, tracker, problems, lambda: drain.begun)

        self.drain = drain
        self.shutdown_requests = ShutdownRequests(app, config, drain)
        self.stuck = False
        self._consumer = consumer
        self._tracker = tracker
        self._problems = problems
        self._pool = pool
        self._pause = pause
        self._checks = checks
        self._health = health
        self._gate = gate
        self._intake = Intake(
            consumer, pool, tracker, problems, checks, pause, drain, gate, self.recovery
        )
        self._turns = Turns(
            pool,
            tracker,
            problems,
            health,
            pause,
            drain,
            gate,
            prefetch,
            self.recovery,
            self._intake.start,
        )
        self._worker = Worker(config.instance, outlet, pool.holds_event_loop, self._hand_back)
        self._broker: Broker | None = None
        self._pool_started = False

        with problems.guard("declare"), app.connection_for_read() as connection:
            setup_of(connection.transport).prepare(app, connection.transport)
        if config.share_memory and pool.kind == "prefork":
            with problems.guard("shareMemory"):
                share_memory(worker.pool)
        if not pool.can_withdraw:
            problems.add("Unsupported", "handBack")
        if config.warn_before and not pool.can_warn:
            problems.add("Unsupported", "warnBefore")
        with problems.guard("checks"):
            checks.inspect()
        tracker.on_finished = self._turns.on_finished
        self._intake.install()
        self._unseen = UnseenWork(consumer, pool, tracker, problems)
        self._unseen.install()

    def facts(self) -> dict[str, Any]:
        capacity = self._gate.capacity()
        return {
            "celeryVersion": celery.__version__,
            "pool": self._pool.kind,
            "slots": self._pool.slots(),
            **({"capacity": capacity} if capacity else {}),
            "queues": self._health.queue_names(),
            "setup": {"paused": self._pause.settled, **self._checks.facts},
        }

    def phase(self, now: float) -> str:
        return phase_of(
            draining=self.drain.begun,
            drained=self.drain.done,
            has_consumed=self._health.has_consumed,
            consuming=self._health.is_consuming(self._broker, now),
        )

    def on_connected(self) -> None:
        if not self._pool_started:
            self._pool_started = True
            self._pool.on_pool_started()
        earlier, broker = self._broker, broker_of(self._consumer, self._worker)
        self._broker = broker
        if earlier is not None:
            with self._problems.guard("recovery"), contextlib.suppress(*broker.errors):
                broker.take_over(earlier, self._messages_in_hand())
        if not broker.kind.can_give_back:
            self._problems.add("NoHandBack")
        self._intake.on_connected(broker)
        self._turns.on_connected(broker)
        self._connect_recovery(broker)
        if self._consumer.hub is None:
            self._turns.loop.join_blocking_loop(self._consumer.connection)
        with self._problems.guard("checks"):
            self._checks.on_connected(broker)
        sees_all = not self._unseen.on_connected(broker)
        if self._turns.prefetch and not (broker.can_limit and self._pool.can_withdraw and sees_all):
            self._problems.add("Unsupported", "adaptivePrefetch")
            self._turns.prefetch = None
        with self._problems.guard("slots"):
            self._gate.on_connected(self._consumer, can_limit=self._turns.prefetch is not None)
        with self._problems.guard("pause"):
            self._pause.on_connected(broker)
        self.shutdown_requests.poll()
        if self.drain.begun:
            self.drain.stop_taking(broker)
        elif self._turns.prefetch:
            self._turns.prefetch.attach(broker)

    def on_hub_ready(self, hub: Any) -> None:
        try:
            self._turns.loop.join_hub(hub)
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
        self._gate.on_disconnected()
        if self.recovery is not None:
            self.recovery.on_disconnected()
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
            self.drain.watch(self._broker, now, self.shutdown_requests.is_in_app_handler())
        with self._problems.guard("health"):
            self._tracker.forget_dropped()
            self._end_silent_tasks()
            self._unseen.watch(now)
            self.stuck = needs_restart(
                health_failed=self._problems.has_failed("health"),
                active_in_celery=bool(state.active_requests),
                stuck=self._health.is_stuck(now),
                draining=self.drain.begun,
            )
        with self._problems.guard("checks"):
            self._checks.watch(now)
        self._turns.wake_if_needed(now)

    def _connect_recovery(self, broker: Broker) -> None:
        try:
            if self.recovery is not None:
                self.recovery.on_connected(broker)
        except broker.errors:
            # Such as a Redis that was still loading, which Celery itself may never notice.
            self._turns.lacks_recovery = True
        except Exception as error:
            self._problems.fail("recovery", error)

    def _messages_in_hand(self) -> list[Any]:
        unpaid = self.recovery.keeper.lost_acks.messages() if self.recovery else []
        return [*(message for message, _source in self._tracker.unacknowledged()), *unpaid]

    def _hand_back(self, is_picked: Callable[[Any, str], bool]) -> None:
        assert self._broker is not None
        requests = [(held, held.request()) for held in self._tracker.unstarted()]
        picked = [held for held, r in requests if r and is_picked(r.message, held.source)]
        hand_back(picked, self._pool, self._broker, self._tracker)
        for held in picked:
            if held.withdrawn:
                cancel_timer(held, self._consumer)
        if self.recovery is not None:
            self.recovery.hand_back_unknown(self._broker, is_picked)

    def _end_silent_tasks(self) -> None:
        """An exception that Celery lets through, such as WorkerShutdown, leaves no outcome."""
        for held in list(self._tracker.running):
            if self._pool.has_ended(held) and not held.ended:
                request = held.request()
                if request is not None:
                    state.task_ready(request)
                self._tracker.ended(held, "failed", "BaseException")

    def _usable_slots(self) -> int:
        if self._health.lacks_children:
            return 0
        runs_alone = self.recovery is not None and self.recovery.suspects.fills_worker
        return 1 if runs_alone else self._gate.usable_slots()

    def _release(self, held: Held) -> None:
        if self.recovery is not None:
            self.recovery.keeper.release(held)

    def _turn_for_parked_loop(self) -> None:
        broker = self._broker
        if broker is None or not broker.connected:
            return
        try:
            self.drain.stop_taking(broker)
            broker.keep_alive()
            self._turns.turn()
        except broker.errors:
            self.on_disconnected()
