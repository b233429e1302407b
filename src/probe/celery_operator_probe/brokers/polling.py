"""A transport on which Celery has no event loop, and asks each queue in turn.

kombu would wait on one empty queue while another has work, and sleep through the end of a task.
"""

from __future__ import annotations

import contextlib
import socket
import time
from functools import partial
from queue import Empty
from typing import Any, Callable, ClassVar

from ..upstream.brokers import PollingTransport, VirtualChannel, VirtualTransport
from ..upstream.feature import call_upstream
from ..upstream.names import View
from .background_acks import BackgroundAcks
from .base import Broker, Host, VirtualBroker, new_tag

_CONTROL_REST_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 1.0
_GATHER_SECONDS = 0.05


def is_message(payload: Any) -> bool:
    """kombu would crash on any other payload, and so would each worker that came after."""
    properties = payload.get("properties") if isinstance(payload, dict) else None
    return (
        isinstance(properties, dict)
        and isinstance(properties.setdefault("delivery_info", {}), dict)
        and isinstance(payload.get("headers") or {}, dict)
    )


class PollingBroker(VirtualBroker):
    needs: ClassVar[tuple[type[View], ...]] = (*VirtualBroker.needs, PollingTransport)
    can_requeue = can_limit = True
    rest_seconds = 0.1
    """The time until an empty queue is asked again."""
    most_at_once = 10
    acks_by_receipt = False
    """settle_receipts() can do what an ack does, over the side connection."""

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        self._transport = self._connection.transport
        self._deliver = VirtualTransport(self._transport).deliver
        self._source = ""
        self._last_served = ""
        self._rests_until: dict[str, float] = {}
        self._next_control = self._fetched_at = 0.0
        self.acks: BackgroundAcks | None = getattr(earlier, "acks", None)
        if self.acks is None and self.acks_by_receipt and host.starts_before_ack:
            self.acks = BackgroundAcks(partial(self.settle_receipts, delete=True))
        host.feature.patch(PollingTransport.drain_events, self._transport, self._drain_events)

    def fetch(self, queue: str, most: int) -> list[Any]:
        """Payloads for which is_message() holds. It does not wait for any."""
        raise NotImplementedError

    def tend(self) -> None:
        """Called before each round of the queues, also while there is no room to fetch."""

    def serve_control(self) -> None:
        """Remote control has a channel of its own on this connection."""
        for channel in list(self._transport.channels):
            if channel is not self.channel:
                with contextlib.suppress(Empty):
                    call_upstream(channel.drain_events, callback=self._deliver, timeout=0)

    def source_of(self, message: Any) -> str:
        return self._source

    def stop(self) -> None:
        self._is_stopped = True

    def confirm_acks(self, waits: bool) -> None:
        if waits and self.acks is not None:
            self.acks.flush()

    def before_abrupt_exit(self) -> None:
        super().before_abrupt_exit()
        self.confirm_acks(waits=True)

    def deliver(self, payload: Any, queue: str) -> None:
        # A message that comes twice must not share a tag with itself.
        payload["properties"]["delivery_tag"] = new_tag()
        self._source, self._fetched_at = queue, time.monotonic()
        call_upstream(self._deliver, payload, queue)

    def active_queues(self) -> list[str]:
        return list(VirtualChannel(self.channel).active_queues)

    def is_running_low(self) -> bool:
        return self._host.waiting() <= self._host.slots()

    def wants(self, queue: str) -> bool:
        return not self._is_stopped and queue in self.active_queues()

    def _drain_events(
        self, _original: Callable[..., Any], _connection: Any, timeout: float | None = None
    ) -> None:
        ends_at = time.monotonic() + (timeout or _LONGEST_WAIT_SECONDS)
        while True:
            self.woken.clear()
            self.tend()
            if time.monotonic() >= self._next_control:
                self._next_control = time.monotonic() + _CONTROL_REST_SECONDS
                self.serve_control()
            if self._take():
                return
            left = ends_at - time.monotonic()
            if left <= 0 or self.woken.wait(min(left, self.rest_seconds)):
                raise socket.timeout

    def _take(self) -> bool:
        # A fetch costs as much for one message as for ten, so with short tasks the window empties.
        is_recent = time.monotonic() < self._fetched_at + _GATHER_SECONDS
        if is_recent and not self.is_running_low():
            return False
        queues = self.active_queues()
        first = queues.index(self._last_served) + 1 if self._last_served in queues else 0
        for queue in queues[first:] + queues[:first]:
            most = self.how_many_to_take(self.most_at_once)
            if most <= 0 or time.monotonic() < self._rests_until.get(queue, 0):
                continue
            payloads = self.fetch(queue, most)
            if payloads:
                self._last_served = queue
                for payload in payloads:
                    self.deliver(payload, queue)
                return True
            # Slightly shorter than the wait between rounds, so that the next round asks again.
            self._rests_until[queue] = time.monotonic() + 0.9 * self.rest_seconds
        return False
