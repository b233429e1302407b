"""This worker as a member of one topic's consumer group. It runs in the event loop."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from typing import Any, Callable

from confluent_kafka import Consumer, KafkaError, KafkaException

from ...support.native import log
from .commits import Commits

# How long a rebalance waits for running tasks. One that takes longer runs again elsewhere.
_HAND_OVER_SECONDS = 10
_CALL_SECONDS = 10
# A pause throws away what librdkafka has fetched, so it comes only when this many have waited.
_MOST_BUFFERED = 64
_POLL_WHILE_FULL_SECONDS = 0.1
_POLLS_A_ROUND = 1000
_LOST_TOUCH = (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTHENTICATION)


def consumer_config(channel: Any, topic: str) -> dict[str, Any]:
    """kombu's settings, except that librdkafka must never commit what was only fetched."""
    return {
        "group.id": f"{topic}-consumer-group",
        "auto.offset.reset": "earliest",
        **channel.common_config,
        **(channel.options.get("kafka_consumer_config") or {}),
        "enable.auto.commit": False,
    }


class Member:
    def __init__(
        self,
        channel: Any,
        topic: str,
        commits: Commits,
        hand_back: Callable[[set[int]], None],
        settle_acks: Callable[[], None],
    ) -> None:
        """`hand_back` hands back the tasks of those partitions that have not begun."""
        self.records: deque[Any] = deque()
        self.handing_over: set[int] = set()
        self.is_put_out = False
        """The member missed max.poll.interval.ms, so its records may be another worker's."""
        self._topic = topic
        self._commits = commits
        self._hand_back = hand_back
        self._settle_acks = settle_acks
        self._is_paused = self._is_closing = False
        self._polled_at = 0.0
        self._refused_since: float | None = None
        self._out_of_touch_since: float | None = None
        callbacks = {"on_commit": commits.on_committed, "error_cb": self._on_error}
        self._consumer = Consumer({**callbacks, **consumer_config(channel, topic)})
        self._consumer.subscribe(
            [topic], on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )

    def poll(self) -> None:
        """A member that stops polling is put out of its group, and its tasks are repeated."""
        now = time.monotonic()
        # Each poll brings a record, and so polling faster than tasks end would force a pause.
        if len(self.records) >= _MOST_BUFFERED and now < self._polled_at + _POLL_WHILE_FULL_SECONDS:
            return
        self._polled_at = now
        if self._is_paused and len(self.records) < _MOST_BUFFERED / 2:
            self._set_paused(False)
        for _ in range(_POLLS_A_ROUND):
            with self._commits.turn:
                record = self._consumer.poll(0)
            if record is None:
                return
            if record.error():
                self._on_refusal(record.error())
                return
            self._refused_since = None
            self.records.append(record)
            if len(self.records) > 2 * _MOST_BUFFERED:
                self._set_paused(True)
            if len(self.records) >= _MOST_BUFFERED:
                return

    def seconds_stalled(self) -> float:
        if self._out_of_touch_since is not None:
            # librdkafka says when it has lost all servers, and not when one is back.
            with contextlib.suppress(KafkaException):
                self._consumer.list_topics(self._topic, timeout=0.5)
                self._out_of_touch_since = None
        since = self._out_of_touch_since or self._refused_since
        return time.monotonic() - since if since else 0

    def close(self) -> None:
        self._is_closing = True
        self._commits.detach()
        self._consumer.close()

    def _set_paused(self, is_paused: bool) -> None:
        self._is_paused = is_paused
        (self._consumer.pause if is_paused else self._consumer.resume)(self._consumer.assignment())

    def _on_assign(self, consumer: Any, partitions: list[Any]) -> None:
        self._refused_since, self.is_put_out = None, False
        if not self._is_closing:
            committed = consumer.committed(partitions, _CALL_SECONDS) if partitions else []
            for failed in (each for each in committed if each.error):
                raise KafkaException(failed.error)
            self._commits.own(consumer, committed)

    def _on_revoke(self, _consumer: Any, partitions: list[Any]) -> None:
        self._hand_over({each.partition for each in partitions}, can_commit=True)

    def _on_lost(self, _consumer: Any, partitions: list[Any]) -> None:
        log(f"Kafka has put this worker out of the group of topic {self._topic}; joining again")
        self._hand_over({each.partition for each in partitions}, can_commit=False)

    def _hand_over(self, partitions: set[int], can_commit: bool) -> None:
        if self._is_closing:
            return
        if self._is_paused:
            self._set_paused(False)
        self.records = deque(each for each in self.records if each.partition() not in partitions)
        with self._commits.deferred():
            self.handing_over = partitions
            try:
                self._hand_back(partitions)
            finally:
                self.handing_over = set()
            ends_at = time.monotonic() + (_HAND_OVER_SECONDS if can_commit else 0)
            while self._commits.holds_any(partitions) and time.monotonic() < ends_at:
                time.sleep(0.02)
                self._settle_acks()
                self._commits.send_deferred()
        self._commits.let_go(partitions, can_commit)

    def _on_refusal(self, error: Any) -> None:
        if error.code() == KafkaError._MAX_POLL_EXCEEDED:
            self.is_put_out = True
        elif error.code() != KafkaError._PARTITION_EOF and self._refused_since is None:
            self._refused_since = time.monotonic()
            log(f"Kafka gives nothing of topic {self._topic}: {error.name()}")

    def _on_error(self, error: Any) -> None:
        if error.code() in _LOST_TOUCH and self._out_of_touch_since is None:
            self._out_of_touch_since = time.monotonic()
        elif error.fatal():
            self._on_refusal(error)
