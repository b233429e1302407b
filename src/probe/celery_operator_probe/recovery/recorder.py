"""Notes each task in the journal from its start to its end. It never waits for the broker."""

from __future__ import annotations

import itertools
import logging
import math
import os
from collections import deque
from typing import Any, Callable

from ..brokers.message_copy import MessageCopy
from ..brokers.records import Records
from ..brokers.table import load_class
from ..contract import DEATHS_HEADER
from ..delivery import Core, Delivery, Part, Settler
from ..support.native import log
from .journal import Journal

_LOGGER = logging.getLogger("celery.operator")


class Recorder(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.journal = Journal(core.config.instance)
        # A prefork child would keep a file that has since been replaced on the volume.
        os.register_at_fork(after_in_child=self.journal.unmap)
        self.records: Records = load_class(core.setup.records_class)(
            core.app, core.config, core.side, core.problems
        )
        self.keys: dict[Delivery, str] = {}
        """Of the deliveries in the journal."""
        self.newly_copied: deque[Delivery] = deque()
        self._numbers = itertools.count()
        self._held_acks: dict[Delivery, Any] = {}
        self._holds_acks = self._is_failing = False

    def on_connected(self) -> None:
        broker = self.records.broker = self.core.broker
        can_hold = self.records.are_stored or broker.hold_seconds < math.inf
        self._holds_acks = self.core.config.requeue_lost and can_hold

    def on_kept(self, delivery: Delivery) -> None:
        if not self.core.broker.keeps_unacknowledged and delivery.is_shared:
            self._begin(delivery, self.core.broker.copy_of(delivery), "waiting")

    def on_starting(self, delivery: Delivery) -> None:
        if not delivery.is_shared:
            return
        if delivery.deaths:
            self.core.broker.note_rerun(delivery.message, delivery.deaths)
        is_held = self._holds_acks and not delivery.acks_late
        kind = "late" if delivery.acks_late else "held" if is_held else "early"
        self._begin(delivery, self.copy_after_death(delivery), kind)
        if is_held:
            # Celery takes the message for acknowledged, and the broker hears at _release_ack().
            request = self._held_acks[delivery] = delivery.request
            request.acknowledged = delivery.message.probe_stays_held = True
        elif kind == "early" and self._acks_ahead(delivery.request):
            delivery.request.acknowledged = True
            self.core.parts.get(Settler).acknowledge(delivery)
            delivery.execution.is_acknowledged = delivery.message.acknowledged

    def _acks_ahead(self, request: Any) -> bool:
        """Celery's own ack would follow the task's start, and a death between them repeat it."""
        pool = self.core.pool
        if pool.holds_event_loop:
            return True
        return self.core.broker.acks_at_once and request.acks_as_celery and pool.has_idle_child()

    def on_acknowledged(self, delivery: Delivery) -> None:
        if delivery in self.keys:
            self.write(self.journal.note, self.keys[delivery], "acknowledged")

    def on_done(self, delivery: Delivery) -> None:
        self._release_ack(delivery)
        key = self.keys.pop(delivery, None)
        if key is not None:
            self.write(self.journal.end, key)

    def step(self, now: float) -> None:
        while self.newly_copied:
            self._release_ack(self.newly_copied.popleft())

    def undo(self) -> None:
        """An entry that stayed would count as a death."""
        for delivery in list(self.keys):
            self.on_done(delivery)

    def _release_ack(self, delivery: Delivery) -> None:
        """With Requeue the broker keeps an early-ack task until it has ended, or has a copy."""
        request = self._held_acks.pop(delivery, None)
        if request is not None and not (delivery.is_taken_over or delivery.message.acknowledged):
            self.core.parts.call(Part.on_acknowledging, delivery)
            request.on_ack(_LOGGER, request.connection_errors)

    def needs_copy(self, delivery: Delivery) -> bool:
        """RabbitMQ would take a held message back at its timeout, or as a connection drops."""
        can_stay_held = self._holds_acks and self.core.broker.hold_seconds < math.inf
        return not (delivery.acks_late or can_stay_held)

    def copy_after_death(self, delivery: Delivery) -> MessageCopy:
        copy = self.core.broker.copy_of(delivery)
        copy.headers[DEATHS_HEADER] = delivery.deaths + 1
        return copy

    def write(self, write: Callable[..., None], *args: Any) -> None:
        try:
            write(*args)
        except (OSError, TypeError, ValueError) as error:
            if not self._is_failing:
                self._is_failing = True
                self.core.problems.add("RecoveryFailing", "volume")
                log(f"could not note a task on the pod's volume: {type(error).__name__}")
        else:
            if self._is_failing:
                self._is_failing = False
                self.core.problems.remove("RecoveryFailing", "volume")

    def _begin(self, delivery: Delivery, copy: MessageCopy, kind: str) -> None:
        """recovery/predecessors.py reads these fields."""
        broker = self.core.broker
        key = self.keys.get(delivery) or self.keys.setdefault(delivery, str(next(self._numbers)))
        fields = {
            "kind": kind,
            "copy": (copy.queue, *copy[2:]),
            "receipt": broker.receipt_of(delivery),
            "identity": broker.identity_of(delivery),
        }
        self.write(self.journal.begin, key, fields, copy.body)
