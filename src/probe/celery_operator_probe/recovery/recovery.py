"""Puts recovery's parts together, and gives them their turns."""

from __future__ import annotations

import atexit
import shutil
from typing import Any, Callable, Container

from ..brokers.base import Broker
from ..brokers.custody import DEATHS_HEADER
from ..brokers.outlet import Outlet
from ..brokers.parcel import HANDED_BACK_HEADER
from ..brokers.table import setup_of
from ..hand_back import withdraw
from ..pools.base import Pool
from ..support.config import Config
from ..support.lives import dead_workers, own_folder
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from .eta import LongEtas
from .keeper import Keeper
from .notices import NOTICE_TASK, Notices
from .outcomes import Outcomes
from .quarantine import UNKNOWN_SINCE_HEADER, Quarantine
from .renewal import Renewal
from .revocations import Revocations
from .suspects import Suspects
from .unknown import UnknownTasks

_LOOK_SECONDS = 0.025


class Recovery:
    def __init__(
        self,
        consumer: Any,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        outlet: Outlet,
    ) -> None:
        own_folder(config)
        self.outcomes = outcomes = Outcomes()
        self.keeper = keeper = Keeper(config, outlet, pool, tracker, problems)
        quarantine = Quarantine(outlet, outcomes)
        self.suspects = Suspects(config, pool, tracker, keeper, outlet, quarantine, outcomes)
        self._consumer = consumer
        self._config = config
        self._pool = pool
        self._tracker = tracker
        self._unknown = UnknownTasks(consumer, config, tracker, outlet, quarantine)
        self._notices = Notices(consumer.app, tracker, keeper, quarantine, outcomes)
        self._etas = LongEtas(consumer, tracker, outlet)
        self._revocations = Revocations(consumer)
        self._renewal = Renewal(keeper, problems, self._held)
        self._longest_hold = float("inf")
        self.next_step = 0.0
        """Until then step() has nothing to do, and the loop turns several times for each task."""
        tracker.on_ending = keeper.on_ending
        atexit.register(keeper.on_exit)

    @property
    def is_busy(self) -> bool:
        return self._notices.is_busy

    def holds_messages(self) -> bool:
        """Beside those of the tracker's tasks."""
        return bool(self._notices.held() or self._unknown.held() or self.keeper.owed_acks.unpaid)

    def on_connected(self, broker: Broker) -> None:
        connection = self._consumer.connection
        setup = setup_of(connection.transport)
        options = connection.transport_options
        ack_seconds = setup.ack_seconds(self._consumer.app, options)
        self._longest_hold = min(ack_seconds / 2, setup.longest_eta_hold(options))
        self._renewal.on_connected(broker)
        self.keeper.on_connected(broker, self._held())
        custody = self.keeper.custody
        assert custody is not None
        for folder in dead_workers(self._config) if custody.outlives_pod else ():
            shutil.rmtree(folder, ignore_errors=True)
        self._revocations.on_connected(custody)

    def on_disconnected(self) -> None:
        self._unknown.on_disconnected()
        self._notices.on_disconnected()
        if self.keeper.custody is not None and self.keeper.custody.returns_dropped:
            # A pool of threads would start them all the same.
            leaving = [held for held in self._tracker.unstarted() if held.can_leave]
            withdraw(leaving, self._pool, self._tracker)

    def hand_back_unknown(self, broker: Broker, is_picked: Callable[[Any, str], bool]) -> None:
        self._unknown.hand_back(broker, is_picked)

    def on_received(self, held: Held, request: Any) -> None:
        custody = self.keeper.custody
        if custody is not None:
            held.deaths = custody.deaths_of(request.message)
            if custody.acks_anew:
                self.keeper.lost_acks.follow(request)
        # A retry would pass them on, and be taken for the same run.
        for header in (DEATHS_HEADER, UNKNOWN_SINCE_HEADER, HANDED_BACK_HEADER):
            request.request_dict.pop(header, None)

    def takes_unknown(self, broker: Broker, message: Any, fail: Callable[[], None]) -> bool:
        source = broker.source_of(message)
        if message.headers.get("task") == NOTICE_TASK:
            self._notices.take(message, source)
            return True
        return broker.is_shared(source) and self._unknown.keeps(
            message, source, fail, self._longest_hold
        )

    def step(
        self,
        broker: Broker,
        now: float,
        paused: Container[str],
        start: Callable[[Held, Any], None],
        is_draining: bool,
    ) -> None:
        """Runs in the event loop."""
        self.next_step = now + _LOOK_SECONDS
        if self.suspects.fills_worker and not (is_draining and broker.kind.can_give_back):
            self.suspects.step(start)
        self.keeper.step(now)
        self._notices.step()
        self._unknown.step(
            broker, lambda queue: is_draining or queue in paused, is_draining or bool(paused)
        )
        self._etas.step(now, self._longest_hold)
        if self.keeper.custody is not None:
            self._revocations.step(self.keeper.custody, now)

    def _held(self) -> list[tuple[Any, str]]:
        return [*self._tracker.unacknowledged(), *self._unknown.held(), *self._notices.held()]
