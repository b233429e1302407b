"""Redis, where a worker has one poll under way at a time."""

from __future__ import annotations

import contextlib
import time
from queue import Empty
from typing import Any, Callable, ClassVar, Sequence

import redis
from kombu.utils.json import loads

from ...contract import REDIS_RETURNED_FIELD
from ...support.native import log, socket_owner
from ...upstream.brokers import RedisChannel, RedisClient, RedisConnection, RedisQoS, RedisTransport
from ...upstream.feature import call_upstream
from ..base import Broker, Fetched, Host, VirtualBroker, envelope_of
from ..side_connection import DEADLINE_SECONDS
from .acks import Acks
from .fetch import Fetch
from .unacked import Unacked

_LATE_SECONDS = 5


class RedisBroker(VirtualBroker):
    needs = (
        *VirtualBroker.needs,
        *(RedisTransport, RedisChannel, RedisQoS, RedisClient, RedisConnection),
    )
    can_requeue = can_limit = is_thread_safe = acks_at_once = acks_anew = True
    redelivery_headers: ClassVar = {"redelivered": True}

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        channel, patch = self.channel, host.feature.patch
        self.client = redis.Redis(connection_pool=channel.pool)
        """Unlike kombu's client, it adds no prefix to keys."""
        self.acks: Acks = earlier.acks if isinstance(earlier, RedisBroker) else Acks()
        self.unacked = Unacked(channel, self.client, self.acks, host.instance, host.feature)
        self.fetch = Fetch(channel, self.client, host.instance, self.unacked, host.feature)
        if channel.ack_emulation:
            self.hold_seconds = float(channel.visibility_timeout)
        self._internals = RedisChannel(channel)
        self._checks_without_poll = 0
        self._polled_at = time.monotonic()
        self._clients: dict[int, Any] = {}
        self.acks.pool = self.thread_client().connection_pool
        self.acks.commands_for = self.unacked.removal
        self.dropped: list[Any] | None = None
        """The messages of earlier connections, until those that will not run here are requeued."""
        if isinstance(earlier, RedisBroker):
            self.dropped = [*(earlier.dropped or ()), *earlier.unacked.messages()]
        patch(RedisTransport.deliver, self._connection.transport, self._deliver)
        patch(RedisChannel.basic_get, channel, self._basic_get)
        patch(RedisChannel.start_poll, channel, self._poll_if_there_is_room)
        patch(RedisChannel.close, channel, self._close)

    def source_of(self, message: Any) -> str:
        return self.unacked.delivering or super().source_of(message)

    def stop(self) -> None:
        self._is_stopped = True
        self._host.feature.patch(RedisQoS.can_consume, self.channel.qos, lambda _original: True)

    def undo(self) -> None:
        # kombu could not read the reply to our script.
        self.keep_alive()
        self.confirm_acks(waits=True)

    def is_quiet(self) -> bool:
        if self.unacked.delivering is not None:
            return True
        if self._is_stopped:
            self._give_up_silent_poll(waits=False)
        return not self._internals.polling_connection

    def is_waiting_for_room(self) -> bool:
        return not self._internals.polling_connection and self.how_many_to_take(1) <= 0

    def seconds_stalled(self) -> float:
        poll_seconds = getattr(self.channel, "brpop_timeout", 1)
        expects_polls = (
            poll_seconds and self.channel.active_queues and self.channel.qos.can_consume()
        )
        self._checks_without_poll = self._checks_without_poll + 1 if expects_polls else 0
        return self._checks_without_poll - float(poll_seconds or 0)

    def keep_alive(self) -> None:
        if not self.is_quiet():
            with contextlib.suppress(Empty):
                call_upstream(self._internals.read_poll)

    def others_could_start(self, queue: str) -> bool | None:
        """An idle worker blocks on its queues. Redis does not say on which."""
        try:
            clients: Any = self.client.info("clients")
        except redis.ResponseError:
            return None
        # A ConsumerStep of this worker blocks too, on a channel of its own.
        channels = map(RedisChannel, self._connection.transport.channels)
        own = sum(bool(channel.polling_connection) for channel in channels)
        return clients["blocked_clients"] > own if "blocked_clients" in clients else None

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        self.unacked.requeue([each.message for each in messages], have_run)

    def renew(self, held: Sequence[Fetched]) -> None:
        self.unacked.renew([each.message for each in held], self.thread_client())

    def resume_holds(self, held: list[Any]) -> None:
        if not self.channel.ack_emulation:
            return
        self.fetch.check()
        if self.dropped is not None:
            # They would wait for the visibility timeout, or be lost if Redis came back empty.
            tags = {*(message.delivery_tag for message in held), *self.acks.unconfirmed()}
            unheld = [each for each in self.dropped if each.delivery_tag not in tags]
            self.unacked.requeue(unheld, have_run=True)
            self.unacked.restore_unknown(tags)
            self.dropped = None
        self.fetch.enable()

    def acknowledge_anew(self, message: Any) -> None:
        self.unacked.acknowledge(message)

    def confirm_acks(self, waits: bool) -> None:
        self.acks.confirm()
        if waits:
            self.settle_receipts(self.acks.unconfirmed(), delete=True)

    def before_abrupt_exit(self) -> None:
        self.confirm_acks(waits=True)

    def is_passing(self, error: Exception) -> bool:
        is_full = "maxmemory" in str(error)
        return is_full or isinstance(error, redis.ReadOnlyError) or super().is_passing(error)

    def deaths_of(self, message: Any) -> int:
        return super().deaths_of(message) + int(envelope_of(message).get(REDIS_RETURNED_FIELD) or 0)

    def identity_of(self, fetched: Fetched) -> str:
        producers_tag = envelope_of(fetched.message)["properties"]["delivery_tag"]
        return f"{fetched.source} {producers_tag} {self.deaths_of(fetched.message)}"

    def receipt_of(self, fetched: Fetched) -> Any:
        return fetched.message.delivery_tag if self.unacked.notes_owner else None

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        for command in self.unacked.removal(receipts) if delete and receipts else ():
            self.thread_client().execute_command(*command)

    def note_death(self, receipt: Any, deaths: int) -> bool:
        self.unacked.mark_started(receipt, self.thread_client())
        return True

    def thread_client(self) -> Any:
        """With deadlines, and for the calling thread: a green socket belongs to its own."""
        if socket_owner() not in self._clients:
            pool = self._internals.new_pool()
            for name in ("socket_timeout", "socket_connect_timeout"):
                pool.connection_kwargs[name] = DEADLINE_SECONDS
            self._clients[socket_owner()] = redis.Redis(connection_pool=pool)
        return self._clients[socket_owner()]

    def _deliver(self, deliver: Callable[..., None], envelope: Any, queue: str) -> None:
        batch, self.fetch.popped = self.fetch.popped, []
        if not batch:
            self.unacked.deliver(queue, deliver, envelope, queue)
        errors = []
        for entry, source, text in batch:
            self._internals.queue_cycle.rotate(source)
            self.unacked.fetched, self.unacked.delivering = entry, source
            try:
                deliver(call_upstream(loads, text), source)
            except Exception as error:
                # The rest must reach the channel, which restores them if the error ends it.
                errors.append(error)
                if self.unacked.fetched is not None:
                    # kombu cannot read it, and would fail on it again wherever it was restored.
                    self.acks.send(entry.tag)
            finally:
                self.unacked.fetched = self.unacked.delivering = None
        if errors:
            raise errors[0]

    def _basic_get(self, get: Callable[..., Any], queue: str, *args: Any, **kwargs: Any) -> Any:
        return self.unacked.deliver(queue, get, queue, *args, **kwargs)

    def _poll_if_there_is_room(self, brpop: Callable[..., None], *args: Any, **kwargs: Any) -> None:
        self._checks_without_poll = 0
        # No more than can start at once, so that idle workers get their share of a burst.
        most = self.how_many_to_take(self._host.slots())
        if most > 0:
            self._polled_at = time.monotonic()
            if not self.fetch.start(most):
                brpop(*args, **kwargs)

    def _close(self, close: Callable[[], None]) -> None:
        self._give_up_silent_poll(waits=True)
        close()

    def _give_up_silent_poll(self, waits: bool) -> None:
        """A drain would wait for its reply without end, and so would kombu as it closes."""
        if not self._internals.polling_connection:
            return
        poll_seconds = getattr(self.channel, "brpop_timeout", 1) or 1
        left = max(self._polled_at + poll_seconds + _LATE_SECONDS - time.monotonic(), 0)
        if left and not waits:
            return
        connection = self.channel.client.connection
        with contextlib.suppress(redis.RedisError):
            if RedisConnection(connection).socket is None or connection.can_read(left):
                return
        log("Redis has not answered a poll, so it is given up")
        self._internals.polling_connection = None
        connection.disconnect()
