"""Puts the classes that know this worker's pool type and broker in place of the generic ones."""

from __future__ import annotations

from typing import Callable

from ..brokers.base import AdaptedBroker, Broker, Fetched, Host
from ..brokers.table import load_class
from ..pools.base import Pool
from ..pools.table import pool_class_of
from .core import Core
from .parts import Part
from .settler import Settler


class PoolAdapter(Part):
    feature_name = "pool"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._has_started = False
        pool_class = pool_class_of(core.worker)
        self.feature.require(*pool_class.needs)
        core.pool = pool_class(core.worker)
        if pool_class is Pool:
            core.problems.add("Unsupported", "handBack")

    def on_connected(self) -> None:
        if not self._has_started:
            self._has_started = True
            self.core.pool.on_started(self.feature)

    def undo(self) -> None:
        self.core.pool = Pool(self.core.worker)


class Shortcuts(Part):
    feature_name = "shortcuts"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        core.pool.add_shortcuts(self.feature)


class BrokerAdapter(Part):
    feature_name = "transport"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = settler = core.parts.get(Settler)
        self._class: type[AdaptedBroker] = load_class(
            core.setup.broker_class_for(core.consumer.conninfo.transport)
        )
        self.feature.require(*self._class.needs)
        core.setup.prepare(core.app, self.feature)
        self._broker: Broker | None = None
        self._host = Host(
            core.config.instance,
            self.feature,
            core.side,
            core.pool.holds_event_loop,
            core.pool.kind == "prefork",
            lambda: core.pool.slots(),
            lambda: core.deliveries.count("slot"),
            core.deliveries.unacknowledged,
            lambda messages: settler.requeue(messages, have_run=True),
            self._hand_back,
        )

    def on_connected(self) -> None:
        self.core.broker = self._broker = self._class(self.core.consumer, self._host, self._broker)
        if not self._broker.can_requeue:
            self.core.problems.add("NoHandBack")

    def undo(self) -> None:
        core, broker = self.core, self._broker
        if broker is not None and broker is core.broker and core.is_connected:
            try:
                broker.undo()
            finally:
                core.broker = Broker(core.consumer)

    def _hand_back(self, is_picked: Callable[[Fetched], bool]) -> None:
        unstarted = self.core.deliveries.unstarted()
        self._settler.hand_back(
            [each for each in unstarted if each.message is not None and is_picked(each)]
        )
