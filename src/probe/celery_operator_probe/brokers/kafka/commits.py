"""What this worker has taken from one topic and finished, and the commits that say so.

It outlives a connection, as running tasks do. Any thread may use it.
"""

from __future__ import annotations

import contextlib
import random
import time
from typing import Any, Iterable, Iterator, NamedTuple

from confluent_kafka import KafkaException, TopicPartition

from ...support.native import log, new_reentrant_lock
from .progress import Progress

_MOST_FINISHED_ELSEWHERE = 10_000
# Progress that could not be committed is dropped then, as the topic may have been made anew.
_UNCOMMITTED_SECONDS = 300
_LOOK_SECONDS = 0.02


class Position(NamedTuple):
    partition: int
    offset: int


class Commits:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self.turn = new_reentrant_lock()
        """Held for each poll and commit, and always taken before _lock.

        confluent-kafka 2.16 lets one thread at a time into a consumer, and a poll's callbacks
        need _lock. So a thread that held _lock while it waited to get in would stop the worker.
        """
        self._lock = new_reentrant_lock()
        self._random = random.Random()
        self._is_deferring = False
        self._consumer: Any = None
        self._owned: dict[int, Progress] = {}
        self._changed: set[int] = set()
        self._in_hand: dict[Position, int] = {}
        """The records that Celery has and has not settled, each with its deaths on arrival."""
        self._finished_elsewhere: dict[Position, None] = {}
        """Records that finished after their partition was revoked, in case it comes back."""
        self._uncommitted: dict[int, tuple[Progress, float]] = {}
        """The progress of partitions that were lost before a commit, and when it expires."""

    def own(self, consumer: Any, committed: list[Any]) -> None:
        with self._lock:
            self._consumer = consumer
            for each in committed:
                progress = self._owned[each.partition] = Progress(each.offset, each.metadata)
                earlier, until = self._uncommitted.pop(each.partition, (progress, 0))
                if time.monotonic() < until:
                    progress.absorb(earlier)
                self._changed.add(each.partition)
            for position in [each for each in self._finished_elsewhere if each[0] in self._owned]:
                self._owned[position.partition].note_finished(position.offset)

    def let_go(self, partitions: Iterable[int], can_commit: bool) -> None:
        with self.turn, self._lock:
            leaving = [each for each in partitions if each in self._owned]
            is_committed = can_commit and self._send(leaving, beat=None, waits=True)
            for partition in leaving:
                progress = self._owned.pop(partition)
                if not is_committed:
                    until = time.monotonic() + _UNCOMMITTED_SECONDS
                    self._uncommitted[partition] = (progress, until)
                self._changed.discard(partition)

    def detach(self) -> None:
        """Comes before the consumer is closed, after which any use of it would crash."""
        with self.turn, self._lock:
            self.let_go(list(self._owned), can_commit=True)
            self._consumer = None

    def holds_any(self, partitions: Iterable[int] | None = None) -> bool:
        with self._lock:
            wanted = set(self._owned if partitions is None else partitions)
            return any(position.partition in wanted for position in self._in_hand)

    def is_in_hand(self, position: Position) -> bool:
        return position in self._in_hand

    def take(self, position: Position) -> int | None:
        """For a record that was read. Returns its deaths, or None if it is not to be run."""
        with self._lock:
            progress = self._owned.get(position.partition)
            if progress is None:
                return None
            is_due = progress.note_read(position.offset)
            was_finished = self._finished_elsewhere.pop(position, False) is None
            if is_due:
                self._changed.add(position.partition)
            if was_finished:
                progress.note_finished(position.offset)
            if not is_due or was_finished or position in self._in_hand:
                return None
            return self._in_hand.setdefault(position, progress.deaths.get(position.offset, 0))

    def note_deaths(self, position: Position, deaths: int) -> None:
        with self._lock:
            if position.partition not in self._owned or position not in self._in_hand:
                return
            self._owned[position.partition].deaths[position.offset] = deaths
        self._commit({position.partition}, waits=True)

    def finish(self, position: Position) -> None:
        with self._lock:
            if self._in_hand.pop(position, None) is None:
                return
            if position.partition not in self._owned:
                self._finished_elsewhere[position] = None
                if len(self._finished_elsewhere) > _MOST_FINISHED_ELSEWHERE:
                    del self._finished_elsewhere[next(iter(self._finished_elsewhere))]
                return
            self._owned[position.partition].note_finished(position.offset)
        self._commit({position.partition})

    def leave_unfinished(self, position: Position) -> None:
        """Lets go of the record, so that the partition's next worker runs it."""
        with self._lock:
            self._in_hand.pop(position, None)

    def keep_only(self, positions: set[Position]) -> None:
        with self._lock:
            for position in set(self._in_hand) - positions:
                self.leave_unfinished(position)

    def flush(self, even_unchanged: bool = False) -> None:
        with self._lock:
            holding = [at for at, each in self._owned.items() if each.has_unfinished]
            partitions = {*self._changed, *(holding if even_unchanged else ())}
        self._commit(partitions)

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """While a rebalance callback waits for tasks, their threads only note what to commit."""
        self._is_deferring = True
        try:
            yield
        finally:
            self._is_deferring = False

    def send_deferred(self) -> None:
        with self.turn, self._lock:
            self._send(set(self._changed), self._beat(), waits=False)

    def on_committed(self, error: Any, partitions: list[Any]) -> None:
        """librdkafka's callback for an asynchronous commit."""
        with self._lock:
            failed = {each.partition for each in partitions if error or each.error}
            self._changed |= failed & set(self._owned)

    def _beat(self) -> str:
        return f"{self._random.getrandbits(24):06x}"

    def _commit(self, partitions: set[int], waits: bool = False) -> None:
        while not self._is_deferring:
            if self.turn.acquire(timeout=_LOOK_SECONDS):
                try:
                    with self._lock:
                        self._send(partitions, self._beat(), waits)
                finally:
                    self.turn.release()
                return
        with self._lock:
            self._changed |= partitions & set(self._owned)

    def _send(self, partitions: Iterable[int], beat: str | None, waits: bool) -> bool:
        commits = {at: self._owned[at].commit(beat) for at in partitions if at in self._owned}
        self._changed -= set(commits)
        offsets = [TopicPartition(self._topic, at, *each) for at, each in commits.items() if each]
        if not offsets or self._consumer is None:
            return not offsets
        try:
            self._consumer.commit(offsets=offsets, asynchronous=not waits)
        except KafkaException as error:
            self._changed |= set(commits)
            if beat is None:
                log(f"could not commit to topic {self._topic} as it left: {error.args[0].name()}")
            return False
        return True
