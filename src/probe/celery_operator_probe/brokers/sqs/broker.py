"""Amazon SQS, where a worker keeps one long poll open for each queue.

A poll is never broken off: SQS could still give it a message, which would then stay invisible.
"""

from __future__ import annotations

import base64
import contextlib
import json
import math
import time
from functools import partial
from typing import Any

from botocore.exceptions import ClientError

from ...support.native import log, new_lock
from ..base import Broker, Worker
from ..kind import BrokerKind
from ..outlet import Outlet
from ..parcel import HANDED_BACK_HEADER

_BATCH = 10
# A poll that has failed is never answered, so one this much overdue counts as ended.
_POLL_PATIENCE_SECONDS = 10


def _client(channel: Any, queue: str) -> Any:
    return channel.sqs(queue=channel.canonical_queue_name(queue))


def _by_queue(receipts: list[Any]) -> dict[tuple[str, str], list[str]]:
    grouped: dict[tuple[str, str], list[str]] = {}
    for queue, url, handle in receipts:
        grouped.setdefault((queue, url), []).append(handle)
    return grouped


def _visibility_entries(receipts: list[str], seconds: int) -> list[dict[str, Any]]:
    return [
        {"Id": str(index), "ReceiptHandle": receipt, "VisibilityTimeout": seconds}
        for index, receipt in enumerate(receipts)
    ]


def _copy_of(message: dict[str, Any]) -> dict[str, Any]:
    text = message["Body"]
    with contextlib.suppress(ValueError, KeyError, TypeError):
        is_plain = text.lstrip().startswith("{")
        envelope = json.loads(text if is_plain else base64.b64decode(text))
        envelope["headers"][HANDED_BACK_HEADER] = 1
        text = json.dumps(envelope)
        text = text if is_plain else base64.b64encode(text.encode()).decode()
    attributes = message.get("MessageAttributes")
    return {"MessageBody": text, **({"MessageAttributes": attributes} if attributes else {})}


class SqsBroker(Broker):
    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        channel = self.channel
        self._polled_at: dict[str, float] = {}
        self._to_return: dict[str, list[Any]] = {}
        self._counts_deliveries: dict[str, bool] = {}
        self._put_off: dict[str, Any] = {}
        self._queue_at: dict[str, str] = {}
        self._timeouts: dict[str, int] = {}
        self._outlet = Outlet(consumer.app)
        # A renewal that came just after a hand-back would hide the message again.
        self._visibility_lock = new_lock()
        # SQS's own default, until the first renewal has asked.
        self.hold_seconds = min(float(channel.visibility_timeout), 30)
        self._estimate = channel._get_message_estimate
        self._start_poll = channel._get_bulk_async
        self._deliver = channel._on_messages_ready
        self._decode = channel._message_to_python
        channel._get_message_estimate = self._how_many_to_take
        channel._get_bulk_async = self._poll_if_there_is_room
        channel._on_messages_ready = self._on_poll_answered
        channel._message_to_python = self._note_origin

    def source_of(self, message: Any) -> str:
        url = message.delivery_info.get("sqs_queue")
        return self._queue_at.get(url) or super().source_of(message)

    def step(self) -> None:
        if self._put_off and self._how_many_to_take() > 0:
            put_off, self._put_off = self._put_off, {}
            for queue, callback in put_off.items():
                if queue in self.channel._active_queues:
                    self._poll_if_there_is_room(queue, callback=callback)

    def stop(self) -> None:
        # The consumers stay, for what the open polls may yet bring.
        self._stopped = True

    def is_quiet(self) -> bool:
        return not any(self._is_polling(queue) for queue in list(self._polled_at))

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        """kombu's own requeue goes by routing key, and may keep the message back a while."""
        with self._visibility_lock:
            for message, _source in messages:
                message.probe_given_back = True
        by_queue: dict[tuple[str, str], list[Any]] = {}
        for message, source in messages:
            info = message.delivery_info
            by_queue.setdefault((source, info["sqs_queue"]), []).append(info["sqs_message"])
        for (queue, url), delivered in by_queue.items():
            if queue not in self.channel._active_queues and self._is_polling(queue):
                # The last poll of a queue that has been left would take them again.
                self._to_return.setdefault(queue, []).extend(delivered)
            else:
                self._return(queue, url, delivered)
        for message, _source in messages:
            # Or kombu would release it again on closing, from under its next worker.
            self.channel.qos._quick_ack(message.delivery_tag)

    def renew(self, held: list[tuple[Any, str]]) -> None:
        for start in range(0, len(held), _BATCH):
            with self._visibility_lock:
                batch = held[start : start + _BATCH]
                kept = [self.receipt_of(*m) for m in batch if not hasattr(m[0], "probe_given_back")]
                for (queue, url), receipts in _by_queue(kept).items():
                    self._outlet.use(partial(self._renew, queue, url, receipts))

    def receipt_of(self, message: Any, source: str) -> Any:
        return [source, message.delivery_info["sqs_queue"], message.delivery_tag]

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        for (queue, url), handles in _by_queue(receipts).items():
            if not delete:
                self._release(queue, url, handles)
            for handle in handles if delete else ():
                _client(self.channel, queue).delete_message(QueueUrl=url, ReceiptHandle=handle)

    def _renew(self, queue: str, url: str, receipts: list[str], channel: Any) -> None:
        client = _client(channel, queue)
        if url not in self._timeouts:
            # A queue that kombu did not create has whatever timeout its owner gave it.
            reply = client.get_queue_attributes(QueueUrl=url, AttributeNames=["VisibilityTimeout"])
            self._timeouts[url] = int(reply["Attributes"]["VisibilityTimeout"])
            self.hold_seconds = min(self._timeouts.values())
        entries = _visibility_entries(receipts, self._timeouts[url])
        client.change_message_visibility_batch(QueueUrl=url, Entries=entries)

    def _is_polling(self, queue: str) -> bool:
        longest = float(self.channel.wait_time_seconds or 0) + _POLL_PATIENCE_SECONDS
        return time.monotonic() - self._polled_at.get(queue, -math.inf) < longest

    def _return(self, queue: str, url: str, delivered: list[Any]) -> None:
        """A redrive policy counts each delivery, so there a copy takes the message's place."""
        client, left = _client(self.channel, queue), list(delivered)
        try:
            while left and self._has_redrive(client, url):
                client.send_message(QueueUrl=url, **_copy_of(left[0]))
                client.delete_message(QueueUrl=url, ReceiptHandle=left.pop(0)["ReceiptHandle"])
        except ClientError as error:
            log(f"could not send a task again: {type(error).__name__}")
        self._release(queue, url, [message["ReceiptHandle"] for message in left])

    def _has_redrive(self, client: Any, url: str) -> bool:
        # A copy would lose its place in a FIFO queue.
        if url not in self._counts_deliveries and not url.endswith(".fifo"):
            reply = client.get_queue_attributes(QueueUrl=url, AttributeNames=["RedrivePolicy"])
            self._counts_deliveries[url] = "RedrivePolicy" in reply.get("Attributes", {})
        return self._counts_deliveries.get(url, False)

    def _release(self, queue: str, url: str, receipts: list[str]) -> None:
        client = _client(self.channel, queue)
        for start in range(0, len(receipts), _BATCH):
            entries = _visibility_entries(receipts[start : start + _BATCH], 0)
            try:
                reply = client.change_message_visibility_batch(QueueUrl=url, Entries=entries)
                refused = len(reply.get("Failed") or ())
            except ClientError:
                refused = len(entries)
            if refused:
                log(
                    f"SQS did not take back {refused} tasks of queue {queue}, which return at its "
                    "visibility timeout; the worker needs sqs:ChangeMessageVisibility"
                )

    def _how_many_to_take(self, *args: Any, **kwargs: Any) -> int:
        if self._stopped:
            return 0
        most: int = self._estimate(*args, **kwargs)
        return most if self._room is None else max(min(most, self._room()), 0)

    def _poll_if_there_is_room(self, queue: str, callback: Any = None) -> None:
        if self._is_polling(queue):
            # The queue was left and joined again within one poll, whose answer starts the next.
            return
        if self._how_many_to_take() == 0:
            # The callback would ask again at once, and so spin.
            self._put_off[queue] = callback
            return
        self._polled_at[queue] = time.monotonic()
        self._start_poll(queue, callback=callback)

    def _on_poll_answered(self, url: str, queue: str, reply: Any) -> Any:
        self._polled_at.pop(queue, None)
        if queue in self._to_return:
            self._return(queue, url, self._to_return.pop(queue))
        if queue in self.channel._active_queues:
            return self._deliver(url, queue, reply)
        # The consumer was cancelled meanwhile, which older kombu does not survive.
        found = reply.get("Messages", []) if reply else []
        self._return(queue, url, found)
        return 0

    def _note_origin(self, message: Any, queue: str, url: str) -> Any:
        self._queue_at[url] = queue
        payload = self._decode(message, queue, url)
        # Adaptive prefetch hands each back only once.
        if message.get("Attributes", {}).get("ApproximateReceiveCount", "1") != "1":
            info = payload.get("properties", {}).get("delivery_info", {})
            info["redelivered"] = True
        return payload
