"""The one way into the pool. A task is offered to it only when no policy objects.

So a task never waits inside Celery's pool, from where it could not be handed back.
"""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from celery.worker import state

from ..support.native import log
from ..upstream.worker import CeleryConsumer
from .core import Core
from .delivery import Delivery
from .parts import Part, Settle
from .settler import Settler
from .states import HELD_BY_POLICY, Reason


class Admission(Part):
    feature_name = "reporting"
    needs = (CeleryConsumer,)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._deliveries = core.deliveries
        self._settler = core.parts.get(Settler)
        self._execute = self.feature.patch(
            CeleryConsumer.on_task_request, core.consumer, self._on_due
        )

    def start_next(self) -> None:
        """Offers tasks from the head of the line for as long as the policies let them start."""
        deliveries = self._deliveries
        while deliveries.count("slot") and self.feature.is_on:
            with deliveries.lock:
                delivery = deliveries.first("slot")
                request = delivery and self._ask_policies(delivery)
                if delivery is None or delivery.reason == "slot":
                    return
            if request is not None:
                self._submit(delivery, request)

    def review(self, reason: Reason) -> None:
        """Puts the tasks that were held for that reason back in line."""
        for delivery in self._deliveries.of(reason):
            self._deliveries.move(delivery, "Held", "slot")

    def undo(self) -> None:
        for delivery in self._deliveries.of(*HELD_BY_POLICY):
            request = delivery.request
            self._deliveries.settle(delivery, "dropped")
            self._execute(request)

    def _on_due(self, execute: Callable[[Any], None], request: Any) -> None:
        delivery = getattr(request, "probe_delivery", None)
        if delivery is not None and delivery.is_taken_over:
            state.task_ready(request)
        elif delivery is None or delivery.state == "Settled" or not self.feature.is_on:
            execute(request)
        elif self._ask_policies(delivery) is not None:
            self._submit(delivery, request)

    def _ask_policies(self, delivery: Delivery) -> Any:
        """Returns the task's Request if it is now Offered."""
        with self._deliveries.lock:
            request = delivery.request
            verdict = self.core.parts.call(Part.decide, delivery)
            if verdict is None:
                return request if self._deliveries.move(delivery, "Offered") else None
            self._deliveries.move(delivery, "Held", verdict.reason)
            return None

    def _submit(self, delivery: Delivery, request: Any) -> None:
        try:
            self.core.pool.submit(partial(self._execute, request))
        except Exception as error:
            log(f"could not start task {delivery.name}[{delivery.task_id}]: {type(error).__name__}")
            self._settler.later(delivery, Settle(self.feature, self._settler.give_up))
