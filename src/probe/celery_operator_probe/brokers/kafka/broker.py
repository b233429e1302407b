"""Kafka. kombu's ack commits all that has been fetched, and its requeue rewinds the partition.

So the probe has consumers of its own, and settles each message by itself.
"""

from __future__ import annotations

import time
from functools import partial
from typing import Any

from confluent_kafka import KafkaException
from kombu.utils.json import loads

from ...support.native import log
from ..base import Worker
from ..custody import DEATHS_HEADER
from ..kind import BrokerKind
from ..parcel import HANDED_BACK_HEADER, Parcel
from ..polling import PollingBroker, is_message
from .commits import Commits, Place
from .member import Member

# The operator takes a worker for dead after that long without a new commit.
_SILENCE_SECONDS = 15
_FLUSH_SECONDS = 0.1
_SKIPS_A_ROUND = 2000


def place_of(message: Any) -> Place:
    place: Place = message._raw["probe_place"]
    return place


class KafkaBroker(PollingBroker):
    rest_seconds = 0.05

    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        self.hold_seconds = _SILENCE_SECONDS
        self.commits: dict[str, Commits] = {}
        """By queue."""
        self._members: dict[str, Member] = {}
        self._again: list[tuple[Any, str]] = []
        self._next_flush = 0.0
        self._close_channel = self.channel.close
        self.channel.close = self._close
        self.channel.basic_ack = lambda tag, multiple=False: self._settle(tag, requeue=False)
        self.channel.basic_reject = self._settle

    def commits_of(self, message: Any) -> Commits:
        return self.commits[message._raw["probe_queue"]]

    def tend(self) -> None:
        for queue in self.channel._active_queues:
            if queue not in self._members and not self._stopped:
                self._join(queue)
        for queue, member in list(self._members.items()):
            # Once it has left, the next worker would repeat what still runs unacknowledged.
            if self.wants(queue) or self.commits[queue].holds_any():
                self._poll(member)
            else:
                self._members.pop(queue).close()
        while self._again:
            self.deliver(*self._again.pop())
        if time.monotonic() >= self._next_flush:
            self._next_flush = time.monotonic() + _FLUSH_SECONDS
            for commits in self.commits.values():
                commits.flush()

    def fetch(self, queue: str, most: int) -> list[Any]:
        member = self._members.get(queue)
        if member is None:
            return []
        payloads: list[Any] = []
        for _ in range(_SKIPS_A_ROUND):
            if not member.records and not payloads:
                self._poll(member)
            if member.is_put_out or not member.records or len(payloads) == most:
                break
            payloads += self._payloads_of(member.records.popleft(), queue)
        return payloads

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        for message, _source in messages:
            self._settle(message.delivery_tag, requeue=True)

    def renew(self, held: list[tuple[Any, str]]) -> None:
        for commits in list(self.commits.values()):
            commits.flush(even_unchanged=True)

    def seconds_stalled(self) -> float:
        return max((member.seconds_stalled() for member in self._members.values()), default=0)

    def take_over(self, earlier: Any, held: list[Any]) -> None:
        earlier.before_abrupt_exit()
        self.commits = earlier.commits
        for commits in self.commits.values():
            commits.keep_only({place_of(each) for each in held if self.commits_of(each) is commits})

    def before_abrupt_exit(self) -> None:
        """Or the group would wait for this worker until its session timed out."""
        while self._members:
            self._members.popitem()[1].close()

    def _poll(self, member: Member) -> None:
        try:
            member.poll()
        except KafkaException as error:
            self.reconnect(f"Kafka answered {error.args[0].name()}")

    def _join(self, queue: str) -> None:
        topic = self.channel.sanitize_queue_name(queue)
        self._members[queue] = Member(
            self.channel,
            topic,
            self.commits.setdefault(queue, Commits(topic)),
            partial(self._withdraw, queue),
            self._consumer.perform_pending_operations,
        )

    def _withdraw(self, queue: str, partitions: set[int]) -> None:
        self._worker.hand_back_unstarted(
            lambda message, source: source == queue and place_of(message).partition in partitions
        )

    def _payloads_of(self, record: Any, queue: str) -> list[Any]:
        place, commits = Place(record.partition(), record.offset()), self.commits[queue]
        deaths = commits.take(place)
        if deaths is None:
            return []
        try:
            payload = loads(record.value())
        except (TypeError, ValueError):
            payload = None
        if not is_message(payload):
            where = f"record {place.offset} of {record.topic()}/{place.partition}"
            log(f"{where} is no message of Celery's; skipping it")
            commits.finish(place)
            return []
        if deaths:
            payload["headers"] = {**(payload.get("headers") or {}), DEATHS_HEADER: deaths}
        return [{**payload, "probe_place": place, "probe_queue": queue}]

    def _settle(self, tag: str, requeue: bool = False) -> None:
        message = self.channel.qos._not_yet_acked.pop(tag, None)
        if message is None:
            return
        queue, place = message._raw["probe_queue"], place_of(message)
        member = self._members.get(queue)
        # Not for a mere pause, which may end while the partition is still ours.
        is_leaving = member is None or place.partition in member.handing_over or self._stopped
        if requeue and is_leaving and self.commits[queue].is_in_hand(place):
            self.commits[queue].leave_unfinished(place)
        elif not requeue or self._send_again(message, queue):
            self.commits[queue].finish(place)
        self.wake()

    def _send_again(self, message: Any, queue: str) -> bool:
        """In its place, it would be read again only by the partition's next worker."""
        try:
            self._worker.outlet.publish(
                Parcel.of(message, queue).with_headers({HANDED_BACK_HEADER: 1})
            )
        except Exception as error:
            log(f"could not send a task again ({type(error).__name__}); it stays in this worker")
            headers = {**message.headers, HANDED_BACK_HEADER: 1}
            self._again.append(({**message._raw, "headers": headers}, queue))
            return False
        return True

    def _close(self) -> None:
        self.before_abrupt_exit()
        self._close_channel()
