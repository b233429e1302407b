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
from typing import Any

from google.api_core.exceptions import DeadlineExceeded, GoogleAPIError
from kombu.utils.json import loads

from ...support.native import log, new_lock
from ..base import Worker
from ..kind import BrokerKind
from ..outlet import DEADLINE_SECONDS
from ..polling import PollingBroker, is_message

# kombu's own.
_PULL_SECONDS = 10
_AFTER_FAILURE_SECONDS = 1
_SHORTEST_DEADLINE_SECONDS = 10
_BATCH = 1000
_MOST_REMEMBERED = 256


def _take_nothing(*_args: Any) -> None:
    raise Empty


def _set_deadlines(channel: Any, receipts: list[Any], seconds: int) -> None:
    for path in {path for path, _ack_id in receipts}:
        ids = [ack_id for each, ack_id in receipts if each == path]
        for start in range(0, len(ids), _BATCH):
            channel.subscriber.modify_ack_deadline(
                subscription=path,
                ack_ids=ids[start : start + _BATCH],
                ack_deadline_seconds=seconds,
                retry=None,
                timeout=DEADLINE_SECONDS,
            )


class PubSubBroker(PollingBroker):
    rest_seconds = 0.25

    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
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
        channel._get_bulk = _take_nothing
        channel.basic_reject = self._reject

    def tend(self) -> None:
        for queue, pull in list(self._pulls.items()):
            if not pull.done():
                continue
            del self._pulls[queue]
            payloads = pull.result()
            # A long poll needs no rest.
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
            pull = self._pulls[queue] = self._transport._pool.submit(self._pull, queue, most)
            pull.add_done_callback(lambda _pull: self.wake())
        return []

    def serve_control(self) -> None:
        with contextlib.suppress(Empty):
            self._transport._drain_from_active_queues(timeout=0)

    def is_quiet(self) -> bool:
        return not self._pulls

    def seconds_stalled(self) -> float:
        failing = [
            since for queue, since in self._failing_since.copy().items() if self.wants(queue)
        ]
        return time.monotonic() - min(failing) if failing else 0

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        """kombu's own requeue publishes a copy, and leaves the original to come back too."""
        with self._deadline_lock:
            for message, _source in messages:
                message.probe_given_back = True
        self._put_back([self.receipt_of(*each) for each in messages])
        for message, _source in messages:
            self.channel.qos.ack(message.delivery_tag)

    def renew(self, held: list[tuple[Any, str]]) -> None:
        with self._deadline_lock:
            kept = [self.receipt_of(*m) for m in held if not hasattr(m[0], "probe_given_back")]
            if kept:
                self._worker.outlet.use(
                    partial(_set_deadlines, receipts=kept, seconds=self._seconds)
                )

    def receipt_of(self, message: Any, source: str) -> Any:
        return _receipt_in(message.delivery_info)

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        if not delete:
            self._put_back(receipts)
        for path, ack_id in receipts if delete else ():
            self.channel._do_ack([ack_id], path)

    def _reject(self, tag: str, requeue: bool = False) -> None:
        """kombu's does not acknowledge, so a message that Celery refuses would come for ever."""
        if requeue:
            self.give_back([(self.channel.qos.get(tag), "")])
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
            path = channel._queue_cache[name].subscription_path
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
        # Pub/Sub does not say whether it is a redelivery. Each is handed back as surplus only once.
        payload["properties"]["delivery_info"]["redelivered"] = self._has_seen(message_id)
        return [payload]

    def _has_seen(self, message_id: str) -> bool:
        has_seen = message_id in self._seen
        self._seen.append(message_id)
        return has_seen


def _receipt_in(delivery_info: dict[str, Any]) -> Any:
    fields = delivery_info["gcpubsub_message"]
    return [fields["subscription_path"], fields["ack_id"]]
