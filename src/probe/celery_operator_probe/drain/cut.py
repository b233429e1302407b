"""What becomes of the tasks that are still running at the deadline."""

from __future__ import annotations

from typing import Any, Callable

from celery.exceptions import WorkerLostError
from kombu import Producer

from ..brokers.base import Broker
from ..brokers.table import BROKERS
from ..hand_back import disown
from ..pools.base import Pool
from ..support.native import log
from ..tasks.tracker import Held, Tracker
from .rules import may_repeat

_CONNECT_SECONDS = 1
# Those of all brokers, as a transport ignores what it does not know.
_PUBLISH_OPTIONS = {name: value for kind in BROKERS for name, value in kind.publish_options.items()}
_KEPT_PROPERTIES = (
    *("correlation_id", "reply_to", "priority", "delivery_mode"),
    *(name for kind in BROKERS for name in kind.message_properties),
)


class Cut:
    def __init__(self, app: Any, pool: Pool, tracker: Tracker, requeue: bool) -> None:
        self.requeued = 0
        self.abandoned = 0
        self._app = app
        self._pool = pool
        self._tracker = tracker
        self._requeue = requeue
        self._unsettled: dict[Held, Any] = {}
        self._connection: Any = None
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
            except Exception as error:
                log(f"could not return task {request.id} to the broker: {type(error).__name__}")
                runs_again = not request.message.acknowledged
            self._count(held, runs_again)
            if not runs_again:
                lost.append(request)
        on_counted()
        for request in lost:
            self._record_failure(request)

    def give_up(self) -> None:
        """Counts what a hanging broker has kept run() from settling."""
        for held, request in list(self._unsettled.items()):
            self._count(held, not request.message.acknowledged)

    def _settle(self, held: Held, request: Any, broker: Broker | None) -> bool:
        """Returns whether the task will run again."""
        message = request.message
        repeat = may_repeat(
            shared=held.shared,
            requeue=self._requeue,
            acks_late=bool(request.task.acks_late),
            started=held in self._tracker.running,
        )
        if message.acknowledged:
            if repeat:
                self._publish(message, held.source)
            return repeat
        acknowledge = message.ack
        # An early ack may still be waiting for its turn in the event loop.
        message.ack = lambda *_args, **_kwargs: None
        if broker is None:
            return True
        if repeat:
            broker.give_back([(message, held.source)])
        else:
            acknowledge()
        return repeat

    def _publish(self, message: Any, queue: str) -> None:
        if self._unreachable:
            raise ConnectionError
        if self._connection is None:
            self._unreachable = True
            self._connection = self._app.connection_for_read(
                connect_timeout=_CONNECT_SECONDS, transport_options=dict(_PUBLISH_OPTIONS)
            )
            self._connection.ensure_connection(max_retries=1, interval_start=0)
            self._unreachable = False
        properties = message.properties
        Producer(self._connection.default_channel).publish(
            message.body,
            exchange="",
            routing_key=queue,
            content_type=message.content_type,
            content_encoding=message.content_encoding,
            # kombu has decompressed the body.
            headers={key: value for key, value in message.headers.items() if key != "compression"},
            **{name: properties[name] for name in _KEPT_PROPERTIES if name in properties},
        )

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

    def _record_failure(self, request: Any) -> None:
        """So that whoever waits for the result, and any errback or chord, learns of it."""
        try:
            request.task.backend.mark_as_failure(
                request.id,
                WorkerLostError("The worker shut down before the task had finished."),
                request=request._context,
                store_result=request.store_errors,
            )
        except Exception as error:
            log(f"could not record the failure of task {request.id}: {type(error).__name__}")
