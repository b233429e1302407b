"""Kafka. kombu's ack commits all that has been fetched, and its requeue rewinds the partition.

So the probe has consumers of its own, and settles each message by itself.
"""

from __future__ import annotations

import time
from functools import partial
from typing import Any, Callable, NamedTuple, Sequence

from confluent_kafka import KafkaException
from kombu.utils.json import loads

from ...contract import DEATHS_HEADER
from ...support.native import log
from ...upstream.brokers import KafkaChannel, KafkaQoS
from ..base import Broker, Fetched, Host, envelope_of
from ..message_copy import HANDED_BACK
from ..polling import PollingBroker, is_message
from .commits import Commits, Position
from .member import Member

# The operator takes a worker for dead after that long without a new commit.
_SILENCE_SECONDS = 15
_FLUSH_SECONDS = 0.1
_SKIPS_A_ROUND = 2000


def position_of(message: Any) -> Position:
    position: Position = envelope_of(message)["probe_position"]
    return position


class _Rejected(NamedTuple):
    message: Any
    source: str


class KafkaBroker(PollingBroker):
    needs = (*PollingBroker.needs, KafkaChannel, KafkaQoS)
    requeue_keeps_order = False
    hold_seconds = _SILENCE_SECONDS
    rest_seconds = 0.05

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        self.commits: dict[str, Commits] = {}
        """By queue."""
        self._members: dict[str, Member] = {}
        self._again: list[tuple[Any, str]] = []
        self._next_flush = 0.0
        channel, patch = self.channel, host.feature.patch
        patch(KafkaChannel.close, channel, self._close)
        patch(KafkaChannel.basic_ack, channel, lambda _, tag, multiple=False: self._finish(tag))
        patch(KafkaChannel.basic_reject, channel, self._reject)
        if isinstance(earlier, KafkaBroker):
            earlier.before_abrupt_exit()
            self.commits = earlier.commits
            held = host.held()
            for queue, commits in self.commits.items():
                commits.keep_only({position_of(h.message) for h in held if h.source == queue})

    def commits_of(self, message: Any) -> Commits:
        return self.commits[envelope_of(message)["probe_queue"]]

    def tend(self) -> None:
        for queue in self.active_queues():
            if queue not in self._members and not self._is_stopped:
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

    def others_could_start(self, queue: str) -> bool | None:
        member = self._members.get(queue)
        return False if member is not None and member.records else None

    def needs_copy(self, fetched: Fetched) -> bool:
        """Left where it is, a record is read again only by its partition's next worker."""
        position, member = position_of(fetched.message), self._members.get(fetched.source)
        # A mere pause may end while the partition is still ours.
        is_leaving = member is None or position.partition in member.handing_over or self._is_stopped
        return not (is_leaving and self.commits[fetched.source].is_in_hand(position))

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        for each in messages:
            message = each.message
            if KafkaQoS(self.channel.qos).unacknowledged.pop(message.delivery_tag, None) is None:
                continue
            if self.needs_copy(each):
                # Its copy could not be published, so it stays in this worker.
                self._again.append(({HANDED_BACK: 1, **envelope_of(message)}, each.source))
            else:
                self.commits[each.source].leave_unfinished(position_of(message))
        self.wake()

    def renew(self, held: Sequence[Fetched]) -> None:
        for commits in list(self.commits.values()):
            commits.flush(even_unchanged=True)

    def identity_of(self, fetched: Fetched) -> str:
        message = fetched.message
        shown = getattr(message, "probe_noted_deaths", self.deaths_of(message))
        return f"{fetched.source} {position_of(message)} {shown}"

    def note_rerun(self, message: Any, deaths: int) -> None:
        if deaths > self.deaths_of(message):
            message.probe_noted_deaths = deaths
            self.commits_of(message).note_deaths(position_of(message), deaths)

    def seconds_stalled(self) -> float:
        return max((member.seconds_stalled() for member in self._members.values()), default=0)

    def undo(self) -> None:
        """kombu's own consumer will read every record that is not finished."""
        self._is_stopped = True
        self._host.hand_back(lambda _each: True)
        self.before_abrupt_exit()

    def before_abrupt_exit(self) -> None:
        """Leaves the groups, which would otherwise wait until this worker's session timed out."""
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
            partial(self._hand_back, queue),
            self._consumer.perform_pending_operations,
        )

    def _hand_back(self, queue: str, partitions: set[int]) -> None:
        self._host.hand_back(
            lambda each: each.source == queue and position_of(each.message).partition in partitions
        )

    def _payloads_of(self, record: Any, queue: str) -> list[Any]:
        position, commits = Position(record.partition(), record.offset()), self.commits[queue]
        deaths = commits.take(position)
        if deaths is None:
            return []
        try:
            payload = loads(record.value())
        except (TypeError, ValueError):
            payload = None
        if not is_message(payload):
            where = f"record {position.offset} of {record.topic()}/{position.partition}"
            log(f"{where} is no message of Celery's; skipping it")
            commits.finish(position)
            return []
        if deaths:
            payload["headers"] = {**(payload.get("headers") or {}), DEATHS_HEADER: deaths}
        return [{**payload, "probe_position": position, "probe_queue": queue}]

    def _finish(self, tag: str) -> None:
        message = KafkaQoS(self.channel.qos).unacknowledged.pop(tag, None)
        if message is not None:
            self.commits_of(message).finish(position_of(message))
            if self.is_running_low():
                self.wake()

    def _reject(self, _original: Any, tag: str, requeue: bool = False) -> None:
        message = KafkaQoS(self.channel.qos).unacknowledged.get(tag)
        if requeue and message is not None:
            self._host.requeue([_Rejected(message, envelope_of(message)["probe_queue"])])
        else:
            self._finish(tag)

    def _close(self, close: Callable[[], None]) -> None:
        self.before_abrupt_exit()
        close()
