"""Settles a message in Celery's place: hands it back, or replaces it with a copy."""

from __future__ import annotations

import logging
import time
from collections import deque
from typing import Any, Callable, Sequence

from celery.worker import state
from kombu import Message

from ..brokers.base import Fetched
from ..brokers.message_copy import HANDED_BACK, MessageCopy
from ..contract import DEATHS_HEADER
from ..support.native import log
from ..upstream.worker import KombuMessage
from .core import Core
from .delivery import Delivery
from .parts import Part, Settle
from .states import HELD_BY_POLICY, Outcome

# Each try to publish could take its whole deadline.
_REST_SECONDS = 10
_LOGGER = logging.getLogger("celery.operator")


class Settler(Part):
    feature_name = "reporting"
    needs = (KombuMessage,)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._deliveries = core.deliveries
        self._pending: deque[tuple[Delivery, Settle]] = deque()
        self._publishes_from = 0.0
        for patch in (KombuMessage.ack_log_error, KombuMessage.reject_log_error):
            self.feature.patch(patch, Message, _unless_settled)

    def take_over(self, delivery: Delivery) -> bool:
        """From here on Celery neither runs the task nor records an outcome. Any thread may call."""
        request = delivery.request
        if not self._deliveries.move(delivery, "Settling"):
            return False
        if request is not None:
            request.acknowledged = True
            state.task_ready(request)
        return True

    def later(self, delivery: Delivery, settle: Settle) -> None:
        """Takes it over now, and settles it in the event loop. Any thread may call it."""
        if self.take_over(delivery):
            self._pending.append((delivery, settle))
            self.core.loop.wake()

    def finish(self, delivery: Delivery, outcome: Outcome, exception: str = "") -> None:
        let_go, delivery.let_go = delivery.let_go, None
        if let_go is not None:
            let_go()
        self._deliveries.settle(delivery, outcome, exception)
        self.core.parts.call(Part.on_done, delivery)

    def acknowledge(self, delivery: Delivery) -> None:
        self.core.parts.call(Part.on_acknowledging, delivery)
        delivery.message.ack_log_error(_LOGGER, self.core.consumer.connection_errors)

    def copy_of(self, delivery: Delivery, more_deaths: int = 0) -> MessageCopy:
        deaths = delivery.deaths + more_deaths
        return self.core.broker.copy_of(delivery).with_headers({DEATHS_HEADER: deaths or None})

    def replace(self, original: Fetched, copy: MessageCopy) -> bool:
        """Publishes the copy, and only then acknowledges the original.

        A publish that is not confirmed counts as failed, and the original stays as it is. If the
        copy arrives after all, the task runs twice, which is better than not at all.
        """
        if time.monotonic() < self._publishes_from:
            return False
        try:
            self.core.side.publish(copy)
        except Exception as error:
            self._publishes_from = time.monotonic() + _REST_SECONDS
            log(f"could not publish a task to {copy.queue} again: {type(error).__name__}")
            return False
        if isinstance(original, Delivery):
            self.acknowledge(original)
        else:
            original.message.ack()
        return True

    def requeue(self, messages: Sequence[Fetched], have_run: bool, unmarked: bool = False) -> None:
        """`unmarked` prefers a copy to a requeue that the app would take for a redelivery."""
        broker, rest = self.core.broker, []
        for each in messages:
            if (unmarked and broker.requeue_is_visible) or broker.needs_copy(each):
                copy = self.copy_of(each) if isinstance(each, Delivery) else broker.copy_of(each)
                copy = copy.with_redelivered(True) if have_run else copy
                if self.replace(each, copy.with_headers({HANDED_BACK: 1})):
                    continue
            rest.append(each)
        if rest:
            broker.requeue(rest, have_run)
        for each in rest:
            # An early ack may still be waiting for its turn in the event loop.
            KombuMessage(each.message).state = "REQUEUED"

    def hand_back(self, deliveries: list[Delivery], unmarked: bool = False) -> int:
        """Returns to the broker those that can go and have not begun, and counts the tasks."""
        leaving = [
            delivery
            for delivery in deliveries
            if self.core.can_hand_back(delivery) and self._stop_from_starting(delivery)
        ]
        outcome: Outcome = "dropped"
        try:
            self.requeue(leaving, have_run=False, unmarked=unmarked)
            outcome = "handedBack"
        except self.core.consumer.connection_errors:
            raise
        except Exception as error:
            # Nothing here will run them any more. Closing the connection returns them.
            log(f"could not hand tasks back ({type(error).__name__}); reconnecting")
            self.core.broker.reconnect("tasks could not be handed back")
        finally:
            for delivery in leaving:
                self.finish(delivery, outcome)
        return sum(delivery.is_counted for delivery in leaving)

    def give_up(self, delivery: Delivery) -> None:
        """For a task that was taken over and will not run here."""
        try:
            if not delivery.message.acknowledged:
                self.requeue([delivery], have_run=False)
        finally:
            self.finish(delivery, "dropped")

    def step(self, now: float) -> None:
        while self._pending:
            delivery, settle = self._pending.popleft()
            if delivery.state == "Settling":
                with settle.feature.guard():
                    settle.how(delivery)
            if delivery.state == "Settling":
                self.give_up(delivery)

    def undo(self) -> None:
        self.step(time.monotonic())

    def on_disconnected(self) -> None:
        """The broker delivers what was not acknowledged again, so it must not start here too."""
        pool = self.core.pool
        for delivery in self._deliveries.all():
            if delivery.state == "Offered":
                is_dropped = pool.has_dropped(delivery.execution)
            elif delivery.state == "Settling":
                is_dropped = any(delivery is each for each, _settle in self._pending.copy())
                is_dropped = is_dropped and not delivery.message.acknowledged
            elif delivery.is_counted and not self.core.can_hand_back(delivery):
                # It may not come again, so it stays where Celery itself would have kept it.
                is_dropped = delivery.reason in HELD_BY_POLICY and not pool.runs_tasks_in_threads
            else:
                is_dropped = delivery.state != "Running"
            if is_dropped:
                # A prefork child may have been sent the task already, and Celery then follows it.
                if delivery.state != "Offered":
                    self.take_over(delivery)
                self.finish(delivery, "dropped")

    def _stop_from_starting(self, delivery: Delivery) -> bool:
        request = delivery.request
        # The next worker may not have heard of the revocation. Celery settles it when it is asked.
        if request is not None and request.id in state.revoked and delivery.state != "Offered":
            request.revoked()
        with self._deliveries.lock:
            if delivery.state == "Offered" and not self.core.pool.recall(delivery.execution):
                return False
            return delivery.state != "Running" and self.take_over(delivery)


def _unless_settled(settle: Callable[..., None], message: Any, *args: Any, **kwargs: Any) -> None:
    if not message.acknowledged:
        settle(message, *args, **kwargs)
