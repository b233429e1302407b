"""ZooKeeper, where a fetch deletes the message. From then on only this worker has it."""

from __future__ import annotations

import time
from queue import Empty
from typing import Any, Callable

from ...support.native import log
from ..base import Worker
from ..kind import BrokerKind
from ..parcel import HANDED_BACK_HEADER
from ..polling import PollingBroker, is_message


def _do_nothing(*_args: Any) -> None:
    pass


class ZooKeeperBroker(PollingBroker):
    rest_seconds = 0.25

    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        self.on_taken: Callable[[Any, str], None] = _do_nothing
        self.on_settled: Callable[[Any], None] = _do_nothing
        self._connected_at = time.monotonic()
        channel = self.channel
        self._note_delivered = channel.qos.append
        channel.qos.append = self._append
        channel.basic_ack = lambda tag, multiple=False: self._settle(tag)
        channel.basic_reject = self._settle
        # kombu's goes by the exchange, and drops a message whose binding it does not know.
        channel._restore = self._put_back

    def fetch(self, queue: str, most: int) -> list[Any]:
        """One at a time, since a failure would lose those before it."""
        # The client would keep a call waiting until it had a server again.
        if not self.channel.client.connected:
            return []
        try:
            payload = self.channel._get(queue)
        except Empty:
            return []
        except ValueError:
            payload = None
        if is_message(payload):
            return [payload]
        log(f"a child of queue {queue} was no message of Celery's, and has been dropped")
        return []

    def seconds_stalled(self) -> float:
        if self.channel.client.connected:
            self._connected_at = time.monotonic()
        return time.monotonic() - self._connected_at

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        for message, _source in messages:
            self._settle(message.delivery_tag, requeue=True)

    def _append(self, message: Any, tag: str) -> None:
        message.probe_queue = self._source
        self._note_delivered(message, tag)
        self.on_taken(message, self._source)

    def _settle(self, tag: str, requeue: bool = False) -> None:
        qos = self.channel.qos
        # A connection that closes puts back all that it holds.
        message = qos._delivered.get(tag)
        if message is not None:
            (self._put_back if requeue else self.on_settled)(message)
            qos.ack(tag)

    def _put_back(self, message: Any) -> None:
        payload = message.serializable()
        payload["headers"][HANDED_BACK_HEADER] = 1
        self.channel._put(message.probe_queue, payload)
        self.on_settled(message)
