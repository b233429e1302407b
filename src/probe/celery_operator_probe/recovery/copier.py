"""A thread that copies to the broker each early-ack task that runs long, in case the pod goes."""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import time

from ..brokers.base import AdaptedBroker
from ..delivery import Core, Delivery, Part
from ..support.native import log, new_lock, sleep, start_thread
from .recorder import Recorder

COPY_AFTER_SECONDS = 0.25
_BATCH_SECONDS = 0.02
_BEAT_SECONDS = 1.5
_RETRY_SECONDS = 1
_RETRY_REFUSED_SECONDS = 30
_EXIT_SECONDS = 2
_MOST_AT_ONCE = 200


class Copier(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._recorder = core.parts.get(Recorder)
        self._records = self._recorder.records
        self._copied: dict[Delivery, str] = {}
        self._is_in_step = True
        """The broker has what `_copied` says, and no more."""
        self._woken = new_lock()
        self._next_beat = 0.0
        self._copies_from = -math.inf
        self._pid: int | None = None
        self._is_failing = False

    def on_connected(self) -> None:
        if self._records.are_stored and self._pid is None:
            self._pid = os.getpid()
            start_thread(self._run)
            atexit.register(self.before_exit)

    def on_done(self, delivery: Delivery) -> None:
        # For as long as its copy stays, the loss of the pod would have the task fail.
        if delivery in self._copied:
            self._wake()

    def before_exit(self) -> None:
        give_up_at = time.monotonic() + _EXIT_SECONDS
        while self._pid == os.getpid() and time.monotonic() < give_up_at and self._has_stale():
            self._wake()
            sleep(_BATCH_SECONDS)

    def _has_stale(self) -> bool:
        return not (self._is_in_step and self._copied.copy().keys() <= self._recorder.keys.keys())

    def _wake(self) -> None:
        with contextlib.suppress(RuntimeError):
            self._woken.release()

    def _run(self) -> None:
        problems, rest = self.core.problems, 0.0
        # Once the feature is out the journal is empty, and so the last round deletes the copies.
        while self.feature.is_on or self._has_stale():
            if self._woken.acquire(timeout=rest):
                # Tasks often end together.
                sleep(_BATCH_SECONDS)
            try:
                self._follow_journal(time.monotonic())
                rest, self._is_failing = self._seconds_to_next_copy(), False
                if time.monotonic() > self._copies_from + _RETRY_REFUSED_SECONDS:
                    problems.remove("Unsupported", "recovery")
                problems.remove("RecoveryFailing", "custody")
            except self._records.refusals:
                rest, self._is_in_step, self._copied = _BEAT_SECONDS, True, {}
                self._copies_from = time.monotonic() + _RETRY_REFUSED_SECONDS
                problems.add("Unsupported", "recovery")
            except Exception as error:
                rest = _RETRY_SECONDS if self._is_failing else _BATCH_SECONDS
                self._is_in_step = False
                # A worker with no connection at all is already reported as not consuming.
                if self._is_failing and self.core.is_connected:
                    self._report(error)
                self._is_failing = True

    def _seconds_to_next_copy(self) -> float:
        now = time.monotonic()
        began = [each.execution.began_at for each in self._uncopied() if now >= self._copies_from]
        return max(min([now, *began]) + COPY_AFTER_SECONDS - now, _BATCH_SECONDS)

    def _uncopied(self) -> list[Delivery]:
        recorder = self._recorder
        return [d for d in recorder.keys.copy() if d not in self._copied and recorder.needs_copy(d)]

    def _report(self, error: Exception) -> None:
        if self.core.problems.add("RecoveryFailing", "custody"):
            log(f"could not copy its running tasks to the broker: {type(error).__name__}")

    def _follow_journal(self, now: float) -> None:
        recorder, records = self._recorder, self._records
        if not isinstance(records.broker, AdaptedBroker):
            return
        if not self._is_in_step:
            self._start_over()
        if now >= self._next_beat:
            if not records.beat(len(self._copied)):
                self._start_over()
            self._next_beat = now + _BEAT_SECONDS
        keys = recorder.keys.copy()
        ended = [delivery for delivery in self._copied if delivery not in keys]
        before = now - COPY_AFTER_SECONDS
        long = [d for d in self._uncopied() if d in keys and d.execution.began_at <= before]
        del long[_MOST_AT_ONCE:]
        if not (long or ended) or now < self._copies_from:
            return
        self._copied.update((delivery, keys[delivery]) for delivery in long)
        copies = {keys[delivery]: recorder.copy_after_death(delivery) for delivery in long}
        records.write(copies, [self._copied[delivery] for delivery in ended])
        for delivery in ended:
            del self._copied[delivery]
        for delivery in long:
            self._note(delivery, is_copied=True)
        if long and self.core.config.requeue_lost:
            recorder.newly_copied.extend(long)
            self.core.loop.wake()

    def _start_over(self) -> None:
        for delivery in self._copied:
            self._note(delivery, is_copied=False)
        self._records.clear()
        self._copied, self._is_in_step = {}, True

    def _note(self, delivery: Delivery, is_copied: bool) -> None:
        if delivery.has_record_in_broker != is_copied:
            delivery.has_record_in_broker = is_copied
            journal, key = self._recorder.journal, self._copied[delivery]
            self._recorder.write(journal.note, key, "copied", is_copied)
            self.core.deliveries.changes += 1
