"""RabbitMQ.

AMQP has no prefetch of zero, and an early ack opens the window again. So to take only what can
start, each subscription gets a prefetch count of its own, and is cancelled at its first delivery,
ahead of any ack. A quorum queue takes back what is on its way to a cancelled consumer, and marks it
as redelivered. So the count is no more than the queue can fill at once, and 1 if that is empty.
The other queues' subscriptions stay for as long as there is room.
"""

from __future__ import annotations

import contextlib
import socket
import time
from typing import Any, Callable, Iterator

from amqp import spec
from celery.worker import loops
from kombu import Queue

from ...upstream.brokers import (
    AmqpChannel,
    AmqpConsumer,
    AmqpLoops,
    AmqpPrefetch,
    AmqpSocket,
    AmqpTransport,
)
from ...upstream.feature import call_upstream
from ..base import AdaptedBroker, Broker, Fetched, Host
from ..message_copy import REPLAYED_HEADER, as_sent
from .queue_types import is_quorum, stated_as_quorum, version_of
from .reading import HeartbeatReader, read_all_frames

# Such a queue is deleted, or passed to another worker, when its consumer is cancelled.
_NEEDS_CONSUMER = ("x-expires", "x-single-active-consumer")
_MAX_PREFETCH = 0xFFFF
_RETRY_OTHER_QUEUES_SECONDS = 0.05
_FIRST_WITHOUT_CLASSIC_TIMEOUT = (4, 3)


class LibrabbitmqBroker(AdaptedBroker):
    can_requeue = True


class RabbitMqBroker(AdaptedBroker):
    needs = (AmqpChannel, AmqpConsumer, AmqpLoops, AmqpPrefetch, AmqpSocket)
    can_requeue = requeue_is_visible = acks_at_once = True

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        self.can_limit = not any(
            queue.auto_delete
            or getattr(queue, "expires", None)
            or any(name in (queue.queue_arguments or {}) for name in _NEEDS_CONSUMER)
            for queue in self.shared_queues()
        )
        self._definitions = {queue.name: queue for queue in self._tasks.queues}
        self._quorum: dict[str, bool | None] = {}
        self._internals = AmqpConsumer(self._tasks)
        self._is_limited = False
        self._cancelling: dict[str, str] = {}
        """The queues of the consumer tags whose cancellation is not yet confirmed."""
        self._granted: dict[str, int] = {}
        """The prefetch count of each limited subscription, by its queue."""
        self._has_all_queues = False
        self._prefetch = 0
        self._served_at: dict[str, float] = {}
        self._widen_at: float | None = None
        self._has_begun = False
        patch = host.feature.patch
        self._set_app_prefetch = patch(AmqpPrefetch.callback, consumer.qos, self._on_app_prefetch)
        self._consume_all = patch(AmqpConsumer.consume, self._tasks, self._consume)
        patch(AmqpConsumer.receive, self._tasks, self._on_delivery)
        hub, transport, link = consumer.hub, self._connection.transport, self.channel.connection
        if hub is not None and not host.runs_on_delivery:
            patch(AmqpTransport.on_readable, transport, read_all_frames)
            hub.add_reader(link.sock, transport.on_readable, link, hub)
        elif hub is None and earlier is None:
            patch(AmqpLoops.quick_drain, loops, HeartbeatReader())

    def source_of(self, message: Any) -> str:
        tag = message.delivery_info.get("consumer_tag")
        for name, active in self._internals.tags.items():
            if active == tag:
                return str(name)
        return self._cancelling.get(tag) or super().source_of(message)

    def takes_from(self, name: str) -> bool:
        return name in self._internals.queues

    def leave(self, name: str) -> None:
        self._cancel_one(name)
        del self._internals.queues[name]

    def step(self) -> None:
        if self._is_stopped or not self._has_begun or not self._is_limited:
            return
        with self._reopening_channel():
            if self._room is not None:
                self._take(self._room)
            elif not self._has_all_queues:
                self._restore_app_prefetch()

    def limit(self, room: Callable[[], int] | None) -> None:
        super().limit(room)
        if room is not None:
            self._is_limited = True
            self._cancel()

    def stop_limiting(self) -> None:
        self._has_all_queues = False
        super().stop_limiting()

    def stop(self) -> None:
        self._is_stopped = True
        self._cancel(private_too=True)

    def is_quiet(self) -> bool:
        return not self._is_cancelling() and not self._granted

    def is_waiting_for_room(self) -> bool:
        if self._room is None:
            # Before 5.7 acks wait for the loop, and the broker may be waiting for them.
            return self._host.waiting() > 0
        return not self._internals.tags and self.is_quiet()

    def keep_alive(self) -> None:
        with contextlib.suppress(socket.timeout):
            while True:
                call_upstream(self._connection.drain_events, timeout=0.01)
        self._connection.heartbeat_check()

    def others_could_start(self, queue: str) -> bool:
        """Behind a backlog a copy would wait longer, and a full worker of ours has no consumer."""
        with self._reopening_channel():
            found = self.channel.queue_declare(queue, passive=True)
        return not found.message_count and found.consumer_count > (queue in self._internals.tags)

    def needs_copy(self, fetched: Fetched) -> bool:
        """A quorum queue would count a reject, and drop the message at its delivery limit."""
        return self._is_quorum(fetched.source) is not False

    def has_ack_timeout(self) -> bool:
        if version_of(self.channel.connection) < _FIRST_WITHOUT_CLASSIC_TIMEOUT:
            return True
        return any(self._is_quorum(queue.name) is not False for queue in self.shared_queues())

    def identity_of(self, fetched: Fetched) -> str:
        message = fetched.message
        headers = as_sent(message).headers
        # Protocol 1 has the id only in its body, and in this property.
        task_id = headers.get("id") or message.properties.get("correlation_id")
        marks = (headers.get("retries"), headers.get(REPLAYED_HEADER), self.deaths_of(message))
        return f"{fetched.source} {task_id} {marks}" if task_id else ""

    def _is_quorum(self, name: str) -> bool | None:
        if name not in self._quorum:
            queue = self._definitions.get(name) or self._internals.queues.get(name)
            self._quorum[name] = None if queue is None else self._ask_type(queue)
        return self._quorum[name]

    def _ask_type(self, queue: Queue) -> bool | None:
        known = stated_as_quorum(self.channel.connection, queue)
        if known is not None:
            return known
        try:
            # A call on the consumer's own connection would deliver messages meanwhile.
            return self._host.side.use(lambda channel: is_quorum(channel.connection, queue))
        except Exception:
            return None

    @contextlib.contextmanager
    def _reopening_channel(self) -> Iterator[None]:
        try:
            yield
        except self._consumer.channel_errors as error:
            # A queue was deleted while we had no consumer on it. A new connection declares it.
            self.reconnect(f"the channel was closed: {type(error).__name__}")

    def _on_app_prefetch(self, set_prefetch: Callable[..., Any], **count: int) -> None:
        if not self._prefetch:
            set_prefetch(**count)

    def _consume(self, consume: Callable[..., None], *args: Any, **kwargs: Any) -> None:
        self._has_begun = True
        if self._is_stopped:
            return
        if not self._is_limited:
            consume(*args, **kwargs)
        elif self._room is None:
            self._restore_app_prefetch()
        else:
            self._cancel()
            for queue in self._tasks.queues:
                if not self.is_shared(queue.name):
                    self._subscribe(queue)

    def _on_delivery(self, receive: Callable[[Any], Any], message: Any) -> Any:
        if self._granted:
            if self._room is None or self._room() <= 1:
                self._cancel()
            elif (source := self.source_of(message)) in self._granted:
                self._cancel_one(source)
                self._widen_at = None
        return receive(message)

    def _take(self, room: Callable[[], int]) -> None:
        is_overdue = self._widen_at is not None and time.monotonic() >= self._widen_at
        if is_overdue or (self._granted and room() < max(self._granted.values())):
            self._cancel()
        if self._has_all_queues or self._widen_at or room() <= 0 or self._is_cancelling():
            return
        queues = self.shared_queues()
        if not self._prefetch and queues:
            # Through Celery, which knows whether its limit is on the whole channel.
            self._set_app_prefetch(prefetch_count=0)
        # Remote control may have cancelled one.
        self._granted = {k: v for k, v in self._granted.items() if k in self._internals.tags}
        in_turn = sorted(queues, key=lambda queue: self._served_at.get(queue.name, 0))
        chosen = [queue for queue in in_turn if queue.name not in self._granted]
        counts = self._count_messages(chosen)
        # One queue with a backlog at a time: several would each fill the same free slots.
        backlog = next((queue for queue in chosen if counts[queue.name]), None)
        prefetch = min(room(), counts[backlog.name] if backlog else 1, _MAX_PREFETCH)
        if self._is_stopped or prefetch <= 0 or not chosen:
            self._has_all_queues = len(self._granted) == len(queues) > 0
            return
        if prefetch != self._prefetch:
            self.channel.send_method(spec.Basic.Qos, "lBb", (0, prefetch, False))
            self._prefetch = prefetch
        for queue in [backlog] if backlog else chosen:
            self._granted[queue.name] = prefetch
            self._subscribe(queue)
        self._has_all_queues = len(self._granted) == len(queues)
        if backlog:
            self._served_at[backlog.name] = time.monotonic()
            if not self._has_all_queues:
                # Another worker may get to that backlog first.
                self._widen_at = time.monotonic() + _RETRY_OTHER_QUEUES_SECONDS

    def _count_messages(self, queues: list[Queue]) -> dict[str, int]:
        """Passive declares, all in one round trip. Other queues may deliver meanwhile."""
        counts: list[int] = []
        listeners = AmqpChannel(self.channel).listeners
        listeners[spec.Queue.DeclareOk] = lambda _name, count, _consumers: counts.append(count)
        try:
            for queue in queues:
                arguments = (0, queue.name, True, False, False, False, False, None)
                self.channel.send_method(spec.Queue.Declare, "BsbbbbbF", arguments)
            while len(counts) < len(queues):
                self.channel.connection.drain_events()
        finally:
            listeners.pop(spec.Queue.DeclareOk, None)
        return {queue.name: count for queue, count in zip(queues, counts)}

    def _is_cancelling(self) -> bool:
        # py-amqp drops a consumer's callback when the broker confirms the cancel.
        if self._cancelling and not any(tag in self.channel.callbacks for tag in self._cancelling):
            self._cancelling.clear()
        return bool(self._cancelling)

    def _subscribe(self, queue: Queue) -> None:
        self._internals.subscribe(queue, no_ack=self._tasks.no_ack, nowait=True)

    def _cancel(self, private_too: bool = False) -> None:
        """Does not wait for the reply, which would deliver messages from within a delivery."""
        self._has_all_queues, self._widen_at, self._granted = False, None, {}
        for name in list(self._internals.tags):
            if private_too or self.is_shared(name):
                self._cancel_one(name)

    def _cancel_one(self, name: str) -> None:
        self._has_all_queues = False
        self._granted.pop(name, None)
        tag = self._internals.tags.pop(name, None)
        if tag is not None:
            self._cancelling[tag] = name
            self.channel.send_method(spec.Basic.Cancel, "sb", (tag, False))

    def _restore_app_prefetch(self) -> None:
        self._cancel()
        self._is_limited = False
        self._prefetch = 0
        qos = self._consumer.qos
        self.channel.basic_qos(0, 0, False)
        qos.prev = None
        qos.update()
        self._consume_all()
