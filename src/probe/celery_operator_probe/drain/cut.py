"""What becomes of the tasks that are still running at the deadline."""

from __future__ import annotations

from typing import Any, Callable

from celery.exceptions import WorkerLostError

from ..brokers.base import Broker
from ..brokers.custody import DEATHS_HEADER
from ..brokers.outlet import Outlet
from ..brokers.parcel import Parcel
from ..hand_back import disown
from ..pools.base import Pool
from ..record_failure import record_request_failure
from ..support.native import log
from ..tasks.tracker import Held, Tracker
from .rules import may_repeat


def _stays_in_broker(held: Held, request: Any) -> bool:
    return bool(request.task.acks_late) if held.is_job else not request.message.acknowledged


class Cut:
    def __init__(
        self,
        outlet: Outlet,
        pool: Pool,
        tracker: Tracker,
        requeue: bool,
        release: Callable[[Held], None],
    ) -> None:
        """`release` takes a task out of custody. What stays there is settled by the next worker."""
        self.requeued = 0
        self.abandoned = 0
        self._outlet = outlet
        self._release = release
        self._pool = pool
        self._tracker = tracker
        self._requeue = requeue
        self._unsettled: dict[Held, Any] = {}
        self._unreachable = False

    def run(self, broker: Broker | None, on_counted: Callable[[], None]) -> None:
        """`broker` is None where the consumer's connection cannot be used."""
        with self._tracker.lock:
            for held in [*self._tracker.running, *self._tracker.waiting]:
                request = held.request()
                if request is not None:
                    disown(held, request)
                    self._unsettled[held] = request
        for held in self._unsettled:
            self._pool.kill(held)
        lost = []
        for held, request in list(self._unsettled.items()):
            try:
                runs_again = self._settle(held, request, broker)
            except Exception as failure:
                log(f"could not return task {request.id} to the broker: {type(failure).__name__}")
                runs_again = not request.message.acknowledged
            self._count(held, runs_again)
            if runs_again or held.is_job:
                self._release(held)
            else:
                lost.append((held, request))
        on_counted()
        for held, request in lost:
            error = WorkerLostError("The worker shut down before the task had finished.")
            record_request_failure(request, error)
            self._release(held)

    def give_up(self) -> None:
        """Counts what a hanging broker has kept run() from settling."""
        for held, request in list(self._unsettled.items()):
            self._count(held, _stays_in_broker(held, request))

    def _settle(self, held: Held, request: Any, broker: Broker | None) -> bool:
        """Returns whether the task will run again."""
        if held.is_job:
            return _stays_in_broker(held, request)
        message = request.message
        repeat = may_repeat(
            shared=held.shared,
            requeue=self._requeue,
            acks_late=bool(request.task.acks_late),
            started=held in self._tracker.running,
        )
        if message.acknowledged:
            if repeat:
                self._publish(message, held)
            return repeat
        acknowledge = message.ack
        # An early ack may still be waiting for its turn in the event loop.
        message.ack = lambda *_args, **_kwargs: None
        if broker is None or (repeat and not held.can_leave):
            return True
        if repeat:
            broker.give_back([(message, held.source)])
        else:
            acknowledge()
        return repeat

    def _publish(self, message: Any, held: Held) -> None:
        # Each attempt could take its deadline.
        if self._unreachable:
            raise ConnectionError
        self._unreachable = True
        deaths = {DEATHS_HEADER: held.deaths or None}
        self._outlet.publish(Parcel.of(message, held.source).with_headers(deaths))
        self._unreachable = False

    def _count(self, held: Held, runs_again: bool) -> None:
        with self._tracker.lock:
            request = self._unsettled.pop(held, None)
            if request is None:
                return
            outcome = "requeued" if runs_again else "abandoned"
            self.requeued += runs_again
            self.abandoned += not runs_again
            self._tracker.ended(held, outcome)
        log(f"task {request.type}[{request.id}] was still running at the deadline: {outcome}")
