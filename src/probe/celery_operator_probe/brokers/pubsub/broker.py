"""Pub/Sub, where a worker keeps one pull open for each queue.

A pull is never broken off early: it could still be given a message, which would then stay hidden.
"""

from __future__ import annotations

import contextlib
import time
from collections import deque
from concurrent.futures import Future
from functools import partial
from queue import Empty
from typing import Any, Iterator, Sequence

from google.api_core.exceptions import BadRequest, DeadlineExceeded, GoogleAPIError, NotFound
from kombu.utils.json import loads

from ...support.native import log, new_lock
from ...upstream.brokers import PubSubChannel, PubSubTransport
from ...upstream.feature import call_upstream
from ...upstream.worker import KombuMessage
from ..base import Broker, Fetched, Host
from ..message_copy import HANDED_BACK
from ..polling import PollingBroker, is_message
from ..side_connection import DEADLINE_SECONDS

# The length of kombu's own long poll.
_PULL_SECONDS = 10
_AFTER_FAILURE_SECONDS = 1
_SHORTEST_DEADLINE_SECONDS = 10
_BATCH = 1000
_MOST_REMEMBERED = 256


def _take_nothing(*_args: Any) -> None:
    raise Empty


def _batches_of(receipts: list[Any]) -> Iterator[dict[str, Any]]:
    for path in {path for path, _ack_id in receipts}:
        ids = [ack_id for each, ack_id in receipts if each == path]
        for start in range(0, len(ids), _BATCH):
            yield {"subscription": path, "ack_ids": ids[start : start + _BATCH]}


def _set_deadlines(channel: Any, receipts: list[Any], seconds: int) -> None:
    for batch in _batches_of(receipts):
        channel.subscriber.modify_ack_deadline(
            **batch, ack_deadline_seconds=seconds, retry=None, timeout=DEADLINE_SECONDS
        )


def _acknowledge(channel: Any, receipts: list[Any]) -> None:
    for batch in _batches_of(receipts):
        # An ack id that has expired, or whose subscription is gone, will never be taken.
        with contextlib.suppress(BadRequest, NotFound):
            channel.subscriber.acknowledge(**batch, retry=None, timeout=DEADLINE_SECONDS)


class PubSubBroker(PollingBroker):
    needs = (*PollingBroker.needs, PubSubChannel, PubSubTransport)
    is_thread_safe = receipts_expire = acks_by_receipt = True
    rest_seconds = 0.25

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        channel = self.channel
        self.most_at_once = int(channel.bulk_max_messages)
        self._seconds = int(channel.ack_deadline_seconds)
        self.hold_seconds = self._seconds
        self._described: set[str] = set()
        self._pulls: dict[str, Future[list[Any]]] = {}
        self._failing_since: dict[str, float] = {}
        self._seen: deque[str] = deque(maxlen=_MOST_REMEMBERED)
        # A renewal that came just after a hand-back would hide the message again.
        self._deadline_lock = new_lock()
        host.feature.patch(PubSubChannel.get_bulk, channel, _take_nothing)
        host.feature.patch(PubSubChannel.basic_reject, channel, self._reject)
        host.feature.patch(PubSubChannel.acknowledge, channel, self._send_ack)

    def tend(self) -> None:
        for queue, pull in list(self._pulls.items()):
            if not pull.done():
                continue
            del self._pulls[queue]
            payloads = pull.result()
            # The pull has waited already, so the queue is asked again at once.
            self._rests_until.pop(queue, None)
            if self.wants(queue):
                for payload in payloads:
                    self.deliver(payload, queue)
            else:
                self._put_back(
                    [_receipt_in(each["properties"]["delivery_info"]) for each in payloads]
                )

    def fetch(self, queue: str, most: int) -> list[Any]:
        if queue not in self._pulls:
            pull = self._pulls[queue] = PubSubTransport(self._transport).threads.submit(
                self._pull, queue, most
            )
            pull.add_done_callback(lambda _pull: self.wake())
        return []

    def serve_control(self) -> None:
        with contextlib.suppress(Empty):
            call_upstream(PubSubTransport(self._transport).poll_channels, timeout=0)

    def is_quiet(self) -> bool:
        return not self._pulls

    def seconds_stalled(self) -> float:
        failing = [
            since for queue, since in self._failing_since.copy().items() if self.wants(queue)
        ]
        return time.monotonic() - min(failing) if failing else 0

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        self._requeue([each.message for each in messages])

    def renew(self, held: Sequence[Fetched]) -> None:
        with self._deadline_lock:
            receipts = [self.receipt_of(each) for each in held if not each.message.acknowledged]
            if receipts:
                self._host.side.use(
                    partial(_set_deadlines, receipts=receipts, seconds=self._seconds)
                )

    def receipt_of(self, fetched: Fetched) -> Any:
        return _receipt_in(fetched.message.delivery_info)

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        if delete:
            self._host.side.use(partial(_acknowledge, receipts=receipts))
        else:
            self._put_back(receipts)

    def _send_ack(self, send: Any, ack_ids: list[str], path: str) -> None:
        if self.acks is None:
            send(ack_ids, path)
        else:
            for ack_id in ack_ids:
                self.acks.add([path, ack_id])

    def _requeue(self, messages: list[Any]) -> None:
        """kombu's own requeue publishes a copy, and leaves the original to come back too."""
        with self._deadline_lock:
            for message in messages:
                KombuMessage(message).state = "REQUEUED"
        self._put_back([_receipt_in(message.delivery_info) for message in messages])
        for message in messages:
            self.channel.qos.ack(message.delivery_tag)

    def _reject(self, _original: Any, tag: str, requeue: bool = False) -> None:
        """kombu's reject does not acknowledge, so a refused message would come for ever."""
        if requeue:
            self._requeue([self.channel.qos.get(tag)])
        else:
            self.channel.basic_ack(tag)

    def _put_back(self, receipts: list[Any]) -> None:
        try:
            _set_deadlines(self.channel, receipts, 0)
        except GoogleAPIError as error:
            name = type(error).__name__
            log(f"Pub/Sub did not take back tasks, which return at their deadline: {name}")

    def _pull(self, queue: str, most: int) -> list[Any]:
        """Runs in a thread. kombu's own would hide each failure, and renew by itself."""
        channel = self.channel
        name = channel.entity_name(queue)
        try:
            path = PubSubChannel(channel).subscriptions[name].subscription_path
            self._learn_deadline(path)
            received = channel.subscriber.pull(
                subscription=path, max_messages=most, retry=None, timeout=_PULL_SECONDS
            ).received_messages
        except DeadlineExceeded:
            received = []
        except (GoogleAPIError, KeyError) as error:
            if queue not in self._failing_since:
                self._failing_since[queue] = time.monotonic()
                log(f"Pub/Sub gives nothing of queue {queue}: {type(error).__name__}")
            time.sleep(_AFTER_FAILURE_SECONDS)
            return []
        self._failing_since.pop(queue, None)
        return [payload for each in received for payload in self._payloads_of(each, name, path)]

    def _learn_deadline(self, path: str) -> None:
        """A subscription that kombu did not create has whatever deadline its owner gave it."""
        if path not in self._described:
            seconds = _SHORTEST_DEADLINE_SECONDS
            with contextlib.suppress(GoogleAPIError):
                found = self.channel.subscriber.get_subscription(
                    subscription=path, retry=None, timeout=DEADLINE_SECONDS
                )
                seconds = found.ack_deadline_seconds or seconds
            self.hold_seconds = min(self.hold_seconds, seconds)
            self._described.add(path)

    def _payloads_of(self, received: Any, name: str, path: str) -> list[Any]:
        try:
            payload = loads(received.message.data)
        except ValueError:
            payload = None
        message_id = received.message.message_id
        if not is_message(payload):
            # It comes again at its deadline, and goes to the dead-letter topic if there is one.
            log(f"message {message_id} of {name} is no message of Celery's; leaving it")
            return []
        payload["properties"]["delivery_info"]["gcpubsub_message"] = {
            "queue": name,
            "ack_id": received.ack_id,
            "message_id": message_id,
            "subscription_path": path,
        }
        # Pub/Sub does not say whether a message has been delivered before.
        if message_id in self._seen:
            payload[HANDED_BACK] = 1
        self._seen.append(message_id)
        return [payload]


def _receipt_in(delivery_info: dict[str, Any]) -> Any:
    fields = delivery_info["gcpubsub_message"]
    return [fields["subscription_path"], fields["ack_id"]]
