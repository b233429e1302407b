"""ZooKeeper, where a fetch deletes the message. From then on only this worker has it."""

from __future__ import annotations

import time
from queue import Empty
from typing import Any, Callable, Sequence

from ...support.native import log
from ...upstream.brokers import VirtualChannel, VirtualQoS, ZooKeeperChannel, ZooKeeperQoS
from ..base import Broker, Fetched, Host
from ..message_copy import HANDED_BACK, our_headers
from ..polling import PollingBroker, is_message


class ZooKeeperBroker(PollingBroker):
    needs = (*PollingBroker.needs, ZooKeeperChannel, ZooKeeperQoS)
    is_thread_safe = True
    keeps_unacknowledged = requeue_keeps_order = False
    rest_seconds = 0.25

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        self._connected_at = time.monotonic()
        channel, patch = self.channel, host.feature.patch
        patch(ZooKeeperQoS.append, channel.qos, self._append)
        patch(ZooKeeperChannel.basic_ack, channel, lambda _, tag, multiple=False: self._settle(tag))
        patch(ZooKeeperChannel.basic_reject, channel, lambda _, *a, **k: self._settle(*a, **k))
        # kombu's restore goes by the exchange, and drops a message whose binding it does not know.
        patch(ZooKeeperChannel.restore, channel, lambda _, message: self._put_back(message))

    def fetch(self, queue: str, most: int) -> list[Any]:
        """One message at a time, since a failure would lose those that were already deleted."""
        # The client would keep a call waiting until it had a server again.
        if not self.channel.client.connected:
            return []
        try:
            payload = VirtualChannel(self.channel).get(queue)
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

    def others_could_start(self, queue: str) -> bool | None:
        return False if self.channel.queue_declare(queue).message_count else None

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        for each in messages:
            self._settle(each.message.delivery_tag, requeue=True)

    def _append(self, append: Callable[..., None], message: Any, tag: str) -> None:
        message.probe_queue = self._source
        append(message, tag)

    def _settle(self, tag: str, requeue: bool = False) -> None:
        qos = self.channel.qos
        # A connection that closes puts back all that it holds.
        message = VirtualQoS(qos).delivered.get(tag)
        if message is not None:
            if requeue:
                self._put_back(message)
            qos.ack(tag)

    def _put_back(self, message: Any) -> None:
        envelope = {HANDED_BACK: 1, **message.serializable()}
        envelope["headers"].update(our_headers(message))
        VirtualChannel(self.channel).put(message.probe_queue, envelope)
