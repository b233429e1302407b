"""Early acks that were held back. Paying several at once makes up for what recovery costs."""

from __future__ import annotations

from typing import Any

from ..brokers.base import Broker
from ..hand_back import acknowledge
from ..pools.base import Pool
from ..tasks.tracker import Held, Tracker


class OwedAcks:
    def __init__(self, pool: Pool, tracker: Tracker) -> None:
        self.unpaid: list[Any] = []
        self._pool = pool
        self._tracker = tracker
        self._broker: Broker | None = None

    def on_connected(self, broker: Broker) -> None:
        # With other pools a task ends outside the event loop, or the next one holds the loop.
        can_gather = broker.kind.acks_in_bulk and self._pool.kind == "prefork"
        self._broker = broker if can_gather else None
        self.unpaid = []

    def pay(self, held: Held) -> None:
        held.owes_ack = False
        request, broker = held.request(), self._broker
        if request is None or held.withdrawn or request.message.acknowledged:
            return
        if broker is None or request.message.channel is not broker.channel:
            acknowledge(request)
            return
        self.unpaid.append(request.message)
        # Each takes up prefetch, so the pool must have enough to go on with.
        if len(self.unpaid) >= len(self._tracker.waiting):
            self.flush()

    def flush(self) -> None:
        messages, self.unpaid = self.unpaid, []
        if messages and self._broker is not None and self._broker.connected:
            self._broker.acknowledge_all(messages)
