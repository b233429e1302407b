"""Every task that the worker holds, from its receipt to its end."""

from __future__ import annotations

import math
import time
import weakref
from typing import Any, Callable

from ..support.native import new_reentrant_lock
from ..support.versions import keep_header_on_retry
from .queue_wait import SENT_AT_HEADER, waiting_since
from .totals import MAX_TEXT, QueueTotals, TaskTotals, Totals

SCHEDULE_HEADER = "celery_operator_schedule"

_RUN_STATES = {
    "succeeded": "Succeeded",
    "ignored": "Succeeded",
    "failed": "Failed",
    "rejected": "Failed",
    "revoked": "Revoked",
    "retried": "Queued",
    "returned": "Queued",
    "requeued": "Queued",
    "abandoned": "Abandoned",
}


def _epoch_ms() -> int:
    return int(time.time() * 1000)


class Held:
    """One delivery of one task."""

    eta = 0.0
    """Seconds since the epoch, if that lay ahead when the message came."""
    waits_since: float | None = None
    """Seconds since the epoch, if the producer stamped the message."""
    rate_limited = False
    shared = True
    """Another worker could take it from its queue."""
    can_leave = True
    """It can be handed back. Otherwise it has to run here."""
    is_only_here = False
    """The broker deleted its message as it was fetched."""
    offered = False
    """Celery has passed it on towards the pool."""
    is_at_gate = False
    """It waits for the container to have room."""
    withdrawn = False
    """The probe has settled the message, and Celery must do no more with the task."""
    began_at = math.inf
    """When the probe had done with its start, and its own code could begin."""
    thread_id = 0
    """The kernel's, in a pool of threads."""
    ended = False
    has_succeeded = False
    handle: Any = None
    """What the pool needs in order to withdraw or interrupt it."""
    scheduled_id: str | None = None
    run_noted_at = 0
    deaths = 0
    """Earlier runs that ended with the death of their worker."""
    run: Any = None
    """Its record in custody, until that is released."""
    is_kept = False
    outlives_pod = False
    """That record is in the broker."""
    owes_ack = False
    """Celery takes it for acknowledged, and the broker has yet to hear."""
    timer_entry: Any = None
    is_job = False
    """Something other than Celery gave it to the pool, and it has no message of its own."""

    def __init__(self, request: Any, source: str, queue: QueueTotals, task: TaskTotals) -> None:
        # Weak, so that a task which Celery drops without a word cannot block a slot or a drain.
        self.request: Callable[[], Any] = weakref.ref(request)
        self.source = source
        self.queue = queue
        self.task = task
        self.since = time.monotonic()


class Tracker:
    """Called from the event loop, from the pool's threads and from the probe's own thread."""

    def __init__(self) -> None:
        self.lock = new_reentrant_lock()
        self.totals = Totals()
        # Dictionaries serve as sets that keep the order of arrival.
        self.delayed: dict[Held, None] = {}
        self.waiting: dict[Held, None] = {}
        self.running: dict[Held, None] = {}
        self.buffered: dict[Any, tuple[str, QueueTotals]] = {}
        """Messages that a task's own strategy has taken and not acknowledged, with their queue."""
        self.changes = 0
        self.on_finished: Callable[[Held, float], None] = lambda _held, _seconds: None
        self.on_ending: Callable[[Held], None] = lambda _held: None

    def received(self, request: Any, source: str, queue_name: str, rate_limited: bool) -> Held:
        eta = request.eta.timestamp() if request.eta else 0.0
        with self.lock:
            queue = self.totals.of_queue(queue_name)
            held = Held(request, source, queue, self.totals.of_task(request.type, queue.name))
            queue.received += 1
            held.task.count("received")
            if eta and eta > time.time():
                held.eta = eta
                queue.received_with_eta += 1
            held.rate_limited = rate_limited
            (self.delayed if held.eta or rate_limited else self.waiting)[held] = None
            if SENT_AT_HEADER in request.request_dict:
                held.waits_since = waiting_since(request.request_dict, eta, time.time())
            if SCHEDULE_HEADER in request.request_dict:
                held.scheduled_id = str(request.id)[:MAX_TEXT]
                keep_header_on_retry(request, SCHEDULE_HEADER)
            self._changed(held, "Queued")
        return held

    def failed_unheld(
        self, name: str, queue_name: str, headers: dict[str, Any], exception: str
    ) -> None:
        """For a task that this worker knows only by its headers."""
        with self.lock:
            queue = self.totals.of_queue(queue_name)
            self.totals.of_task(name, queue.name).count_failure(exception)
            if SCHEDULE_HEADER in headers:
                self.totals.note_run(str(headers.get("id"))[:MAX_TEXT], "Failed", _epoch_ms())
            self.changes += 1

    def offered(self, held: Held) -> None:
        held.offered, held.is_at_gate = True, False
        self._now_waits(held)

    def held_at_gate(self, held: Held) -> None:
        held.offered, held.is_at_gate = False, True
        self._now_waits(held)

    def _now_waits(self, held: Held) -> None:
        if held in self.delayed:
            with self.lock:
                self.delayed.pop(held, None)
                held.since = time.monotonic()
                self.waiting[held] = None
                self.changes += 1

    def started(self, held: Held) -> None:
        with self.lock:
            # A prefork child's result can overtake its word that it began.
            if not held.ended:
                self.running[held] = None
                self.waiting.pop(held, None)
                held.since = time.monotonic()
            held.task.count("started")
            if held.waits_since is not None:
                held.task.count_wait(max(time.time() - held.waits_since, 0))
            self._changed(held, None if held.ended else "Running")

    def ended(self, held: Held, outcome: str, exception: str = "", runtime: float = 0) -> None:
        """Only the first outcome counts: Celery reports some ends through several callbacks."""
        if not held.ended:
            self.on_ending(held)
        with self.lock:
            if held.ended:
                return
            held.ended, held.has_succeeded = True, outcome == "succeeded"
            ran = held in self.running
            if ran:
                seconds = max(time.monotonic() - held.since, runtime)
                held.queue.finished += 1
                held.queue.finished_seconds += seconds
                held.task.note_duration(seconds)
            if outcome == "succeeded":
                held.task.count_success(runtime)
            elif outcome == "failed":
                held.task.count_failure(exception)
            elif outcome == "returned":
                held.task.count("rejected")
            elif outcome in held.task.counts:
                held.task.count(outcome)
            self.forget(held)
            self._changed(held, _RUN_STATES[outcome])
        if ran:
            self.on_finished(held, seconds)

    def handed_back(self, held: Held) -> None:
        with self.lock:
            held.queue.handed_back += 1
            self.forget(held)
            self._changed(held, "Queued")

    def forget(self, held: Held) -> None:
        with self.lock:
            self.delayed.pop(held, None)
            self.waiting.pop(held, None)
            self.running.pop(held, None)
            self.changes += 1

    def unstarted(self) -> list[Held]:
        with self.lock:
            return [*self.waiting, *self.delayed]

    def unacknowledged(self) -> list[tuple[Any, str]]:
        """The messages that the broker still holds for this worker, each with its queue."""
        with self.lock:
            tasks = [*self.running, *self.waiting, *self.delayed]
            buffered = [(message, source) for message, (source, _queue) in self.buffered.items()]
        requests = ((held.request(), held.source) for held in tasks if not held.is_job)
        messages = [*((r.message, source) for r, source in requests if r), *buffered]
        return [(message, source) for message, source in messages if not message.acknowledged]

    def forget_dropped(self) -> None:
        with self.lock:
            for held in [*self.waiting, *self.running]:
                if held.request() is None:
                    self.forget(held)

    def _changed(self, held: Held, run_state: str | None) -> None:
        self.changes += 1
        if held.scheduled_id is not None and run_state is not None:
            # The next attempt may be over before we hear that this one was sent back. So that
            # news is dated to just after this attempt's last, and never outranks the outcome.
            sent_back = run_state == "Queued" and held.run_noted_at
            held.run_noted_at = max(0 if sent_back else _epoch_ms(), held.run_noted_at + 1)
            self.totals.note_run(held.scheduled_id, run_state, held.run_noted_at)
