"""Amazon SQS, where a worker keeps one long poll open for each queue.

A poll is never broken off: SQS could still give it a message, which would then stay invisible.
"""

from __future__ import annotations

import contextlib
import math
import time
from functools import partial
from typing import Any, Callable, Sequence

from botocore.exceptions import ClientError

from ...support.native import log, new_lock
from ...upstream.brokers import SqsChannel, VirtualChannel, VirtualQoS, VirtualTransport
from ...upstream.feature import call_upstream
from ...upstream.worker import KombuMessage
from ..base import Broker, Fetched, Host, VirtualBroker
from ..message_copy import HANDED_BACK, MessageCopy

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


class SqsBroker(VirtualBroker):
    needs = (*VirtualBroker.needs, SqsChannel)
    can_requeue = can_limit = is_thread_safe = receipts_expire = True

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        channel = self.channel
        self._polled_at: dict[str, float] = {}
        self._has_redrive: dict[str, bool] = {}
        self._put_off: dict[str, Any] = {}
        self._queue_at: dict[str, str] = {}
        self._timeouts: dict[str, int] = {}
        # A renewal that came just after a hand-back would hide the message again.
        self._visibility_lock = new_lock()
        # SQS's own default, until the first renewal has asked.
        self.hold_seconds = min(float(channel.visibility_timeout), 30)
        patch = host.feature.patch
        self._estimate = patch(SqsChannel.estimate, channel, self._how_many_to_take)
        patch(SqsChannel.start_poll, channel, self._poll_if_there_is_room)
        patch(SqsChannel.on_poll_answered, channel, self._on_poll_answered)
        patch(SqsChannel.decode, channel, self._note_origin)

    def source_of(self, message: Any) -> str:
        url = message.delivery_info.get("sqs_queue")
        return self._queue_at.get(url) or super().source_of(message)

    def step(self) -> None:
        if self._put_off and self._how_many_to_take(self._estimate) > 0:
            put_off, self._put_off = self._put_off, {}
            for queue, callback in put_off.items():
                if queue in VirtualChannel(self.channel).active_queues:
                    call_upstream(SqsChannel(self.channel).start_poll, queue, callback=callback)

    def stop(self) -> None:
        # The consumers stay, for what the open polls may yet bring.
        self._is_stopped = True

    def is_quiet(self) -> bool:
        return not any(self.is_polling(queue) for queue in list(self._polled_at))

    def needs_copy(self, fetched: Fetched) -> bool:
        """A redrive policy counts each delivery. In a FIFO queue a copy would lose its place."""
        url = fetched.message.delivery_info["sqs_queue"]
        if url not in self._has_redrive and not url.endswith(".fifo"):
            client = _client(self.channel, fetched.source)
            with contextlib.suppress(ClientError):
                reply = client.get_queue_attributes(QueueUrl=url, AttributeNames=["RedrivePolicy"])
                self._has_redrive[url] = "RedrivePolicy" in reply.get("Attributes", {})
        return self._has_redrive.get(url, False)

    def copy_of(self, fetched: Fetched) -> MessageCopy:
        copy = super().copy_of(fetched)
        attributes = fetched.message.delivery_info["sqs_message"].get("MessageAttributes")
        return copy.with_properties(message_attributes=attributes) if attributes else copy

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        """kombu's own requeue goes by routing key, and may keep the message back a while."""
        with self._visibility_lock:
            for each in messages:
                KombuMessage(each.message).state = "REQUEUED"
        self.settle_receipts([self.receipt_of(each) for each in messages], delete=False)
        for each in messages:
            # Or kombu would release it again on closing, from under its next worker.
            VirtualQoS(self.channel.qos).forget(each.message.delivery_tag)

    def renew(self, held: Sequence[Fetched]) -> None:
        for start in range(0, len(held), _BATCH):
            with self._visibility_lock:
                batch = [
                    each for each in held[start : start + _BATCH] if not each.message.acknowledged
                ]
                for (queue, url), handles in _by_queue(list(map(self.receipt_of, batch))).items():
                    self._host.side.use(partial(self._renew, queue, url, handles))

    def receipt_of(self, fetched: Fetched) -> Any:
        message = fetched.message
        return [fetched.source, message.delivery_info["sqs_queue"], message.delivery_tag]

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

    def is_polling(self, queue: str) -> bool:
        longest = float(self.channel.wait_time_seconds or 0) + _POLL_PATIENCE_SECONDS
        return time.monotonic() - self._polled_at.get(queue, -math.inf) < longest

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

    def _how_many_to_take(self, estimate: Callable[..., int], *args: Any, **kwargs: Any) -> int:
        if self._is_stopped:
            return 0
        most = estimate(*args, **kwargs)
        return most if self._room is None else max(min(most, self._room()), 0)

    def _poll_if_there_is_room(self, poll: Any, queue: str, callback: Any = None) -> None:
        if self.is_polling(queue):
            # The queue was left and joined again within one poll, whose answer starts the next.
            return
        if self._how_many_to_take(self._estimate) == 0:
            # The callback would ask again at once, and so spin.
            self._put_off[queue] = callback
            return
        self._polled_at[queue] = time.monotonic()
        poll(queue, callback=callback)

    def _on_poll_answered(self, deliver: Any, url: str, queue: str, reply: Any) -> Any:
        self._polled_at.pop(queue, None)
        if queue in VirtualTransport(self._connection.transport).callbacks:
            return deliver(url, queue, reply)
        # The consumer was cancelled meanwhile, which older kombu does not survive.
        found = reply.get("Messages", []) if reply else []
        self._release(queue, url, [message["ReceiptHandle"] for message in found])
        return 0

    def _note_origin(self, decode: Any, message: Any, queue: str, url: str) -> Any:
        self._queue_at[url] = queue
        envelope = decode(message, queue, url)
        if message.get("Attributes", {}).get("ApproximateReceiveCount", "1") != "1":
            envelope[HANDED_BACK] = 1
        return envelope
