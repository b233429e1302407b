"""Makes a Delivery of each message that reaches Celery, and settles it when Celery has done."""

from __future__ import annotations

import time
import weakref
from types import SimpleNamespace
from typing import Any, Callable

from celery.worker import state

from ..brokers.message_copy import OUR_HEADERS, origin_of
from ..contract import SCHEDULE_HEADER
from ..upstream.versions import keep_header_on_retry
from ..upstream.worker import CeleryConsumer, KombuTimer
from .admission import Admission
from .core import Core
from .delivery import Delivery
from .parts import Part
from .settler import Settler
from .states import Outcome, Reason

_SWEEP_SECONDS = 0.25


class Intake(Part):
    feature_name = "reporting"
    needs = (CeleryConsumer, KombuTimer)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._admission = core.parts.get(Admission)
        self._settler = core.parts.get(Settler)
        self._next_sweep = 0.0
        consumer = core.consumer
        self.feature.patch(KombuTimer.call_at, consumer.timer, self._note_timer_entry)
        self.feature.patch(CeleryConsumer.on_unknown_task, consumer, self._on_unknown_task)
        self.feature.patch(CeleryConsumer.on_invalid_task, consumer, self._on_discarded)
        self.feature.patch(CeleryConsumer.on_decode_error, consumer, self._on_discarded)

    def receive(self, request: Any) -> Delivery:
        core, consumer, headers = self.core, self.core.consumer, request.request_dict
        delivery = core.new_delivery(request.message, headers, request)
        delivery.acks_late = bool(request.task.acks_late)
        delivery.eta = request.eta.timestamp() if request.eta else 0.0
        reason: Reason | None = "eta" if delivery.eta > time.time() else None
        if consumer.task_buckets.get(request.type) and not consumer.disable_rate_limits:
            reason = "rateLimit"
        request.message.probe_delivery = weakref.ref(delivery)
        core.add(delivery, reason)
        core.parts.call(Part.on_received, delivery)
        if delivery.deaths or not OUR_HEADERS.isdisjoint(request.message.headers):
            self._show_as_original(request, is_rerun=delivery.deaths > 0)
        if SCHEDULE_HEADER in headers:
            keep_header_on_retry(request, SCHEDULE_HEADER)
        return delivery

    def end(
        self, delivery: Delivery, outcome: Outcome, exception: str = "", runtime: float = 0
    ) -> None:
        """Celery reports some ends through several callbacks, and only the first counts."""
        if delivery.state in ("Settling", "Settled"):
            return
        core = self.core
        # While it still counts as running, so that a drain does not end before this has.
        core.parts.call(Part.on_done, delivery)
        seconds = core.deliveries.settle(delivery, outcome, exception, runtime)
        if seconds is None:
            core.loop.wake()
            return
        core.parts.call(Part.on_slot_freed, delivery, seconds)
        self._wake_if_running_low()
        if core.deliveries.count("slot"):
            core.pool.after_task(self._admission.start_next)

    def on_acknowledging(self, delivery: Delivery) -> None:
        # Before 5.7, Celery leaves each ack to the loop.
        if hasattr(self.core.consumer, "call_soon_ack"):
            self._wake_if_running_low()
        else:
            self.core.broker.wake()

    def step(self, now: float) -> None:
        """Finds what has gone with no callback, such as a task that raised WorkerShutdown."""
        if now < self._next_sweep:
            return
        deliveries = self.core.deliveries.all()
        self._next_sweep = now + _SWEEP_SECONDS * (1 + len(deliveries) // 2000)
        for delivery in deliveries:
            if delivery.state == "Running" and self.core.pool.has_ended(delivery.execution):
                if delivery.request is not None:
                    state.task_ready(delivery.request)
                self.end(delivery, "failed", "BaseException")
            elif delivery.is_forgotten or (
                delivery.reason == "strategy" and delivery.message.acknowledged
            ):
                self._settler.finish(delivery, "dropped")

    def undo(self) -> None:
        for delivery in self.core.deliveries.of(
            "Received", "eta", "rateLimit", "Offered", "Running"
        ):
            self.core.deliveries.settle(delivery, "dropped")

    def _wake_if_running_low(self) -> None:
        core = self.core
        if core.consumer.hub is None and core.deliveries.count("slot") <= core.pool.slots():
            core.broker.wake()

    def _show_as_original(self, request: Any, is_rerun: bool) -> None:
        """The app sees the message that its producer sent, and a retry passes on none of ours."""
        message, fields = request.message, request.request_dict
        origin = {**origin_of(message.headers), **({"redelivered": True} if is_rerun else {})}
        marks = self.core.broker.redelivery_headers if origin.get("redelivered") else {}
        message.probe_as_sent = SimpleNamespace(
            headers=message.headers, delivery_info=message.delivery_info
        )
        # New dictionaries, since a requeue stores the old ones again.
        message.headers = {
            k: v for k, v in {**message.headers, **marks}.items() if k not in OUR_HEADERS
        }
        message.delivery_info = {**message.delivery_info, **origin}
        shown = {"application_headers": message.headers, "delivery_info": message.delivery_info}
        message.properties = {k: shown.get(k, v) for k, v in message.properties.items()}
        request.delivery_info.update(origin)
        fields.update(marks, properties=message.properties)
        for name in OUR_HEADERS:
            fields.pop(name, None)
        # Where protocol 1 has them.
        if fields.get("headers") is message.probe_as_sent.headers:
            fields["headers"] = message.headers

    def _note_timer_entry(
        self,
        call_at: Callable[..., Any],
        eta: float,
        function: Any,
        args: Any = (),
        *rest: Any,
        **options: Any,
    ) -> Any:
        scheduled = call_at(eta, function, args, *rest, **options)
        delivery = getattr(args[0], "probe_delivery", None) if args else None
        if delivery is not None:
            # gevent's timer returns a greenlet, which has the entry.
            entry = weakref.ref(getattr(scheduled, "entry", scheduled))
            qos, due = self.core.consumer.qos, delivery.eta
            delivery.let_go = lambda: _cancel(entry(), due, qos)
        return scheduled

    def _on_unknown_task(
        self, fail: Callable[..., None], body: Any, message: Any, error: Exception
    ) -> None:
        core = self.core
        delivery = core.new_delivery(message, message.headers)

        def fail_and_count() -> None:
            core.deliveries.count_failure(delivery.label, message.headers, "NotRegistered")
            fail(body, message, error)

        core.parts.call(Part.on_refused, delivery.name, "NotRegistered")
        if not core.parts.call(Part.keeps_unknown, delivery, fail_and_count):
            fail_and_count()

    def _on_discarded(self, discard: Callable[..., None], *args: Any) -> None:
        """Celery drops a message that it may not or cannot read, and sends no signal."""
        message, error = args[-2:]
        label = self.core.broker.label_of(self.core.broker.source_of(message))
        self.core.deliveries.count_failure(label, message.headers, type(error).__name__)
        self.core.parts.call(
            Part.on_refused, str(message.headers.get("task")), type(error).__name__
        )
        discard(*args)


def _cancel(entry: Any, eta: float, qos: Any) -> None:
    """Until its ETA the entry would keep the message in memory, and the prefetch count raised."""
    if entry is not None and eta > time.time():
        # Emptied, since each timer keeps a cancelled entry until it is due.
        entry.fun, entry.args = (lambda: None), ()
        qos.decrement_eventually()
