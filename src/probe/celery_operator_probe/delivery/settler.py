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
from ..brokers.side_connection import is_timeout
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
        self.feature.patch(KombuMessage.ack_log_error, Message, self._ack_unless_settled)
        self.feature.patch(KombuMessage.reject_log_error, Message, _unless_settled)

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

    def replace(self, originals: Sequence[Fetched], copies: Sequence[MessageCopy]) -> bool:
        """Publishes the copies, and only then acknowledges the originals.

        If the broker does not confirm them, the originals stay as they are. After a timeout the
        copies may arrive all the same, so those messages are never copied again.
        """
        is_in_doubt = any(hasattr(each.message, "probe_may_have_copy") for each in originals)
        if is_in_doubt or time.monotonic() < self._publishes_from:
            return False
        try:
            self.core.side.publish(copies)
        except Exception as error:
            self._publishes_from = time.monotonic() + _REST_SECONDS
            for each in originals if is_timeout(error) else ():
                each.message.probe_may_have_copy = True
            log(f"could not publish a task to {copies[0].queue} again: {type(error).__name__}")
            return False
        for each in originals:
            if isinstance(each, Delivery):
                self.acknowledge(each)
            else:
                each.message.ack()
        return True

    def requeue(self, messages: Sequence[Fetched], have_run: bool, unmarked: bool = False) -> None:
        """`unmarked` prefers a copy to a requeue that the app would take for a redelivery."""
        broker, batch = self.core.broker, self.core.side.batch
        # Thousands of rejects keep RabbitMQ from all other work, and an ETA task needs no place.
        is_many = len(messages) > batch > 1
        copied = [
            each
            for each in messages
            if (unmarked and broker.requeue_is_visible)
            or (is_many and isinstance(each, Delivery) and each.eta > time.time())
            or broker.needs_copy(each)
        ]
        replaced: set[int] = set()
        for some in (copied[start : start + batch] for start in range(0, len(copied), batch)):
            if self.replace(some, [self._copy_to_requeue(each, have_run) for each in some]):
                replaced.update(map(id, some))
        rest = [each for each in messages if id(each) not in replaced]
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

    def _copy_to_requeue(self, each: Fetched, has_run: bool) -> MessageCopy:
        copy = self.copy_of(each) if isinstance(each, Delivery) else self.core.broker.copy_of(each)
        return (copy.with_redelivered(True) if has_run else copy).with_headers({HANDED_BACK: 1})

    def _ack_unless_settled(self, ack: Any, message: Any, *args: Any, **kwargs: Any) -> None:
        if message.acknowledged:
            return
        ack(message, *args, **kwargs)
        delivery = getattr(message, "probe_delivery", lambda: None)()
        if delivery is not None and message.acknowledged:
            self.core.parts.call(Part.on_acknowledged, delivery)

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
