"""One connection of the task consumer, on any transport. Subclasses know their broker better."""

from __future__ import annotations

import math
from typing import Any, Callable, NamedTuple, NoReturn

from amqp.exceptions import RecoverableConnectionError

from .kind import BrokerKind
from .outlet import Outlet


def is_private(queue: Any) -> bool:
    """A broadcast or worker_direct queue: no other worker could take its messages."""
    fanout = queue.exchange is not None and queue.exchange.type == "fanout"
    return bool(queue.exclusive or (queue.auto_delete and fanout) or queue.name.endswith(".dq2"))


class Worker(NamedTuple):
    """What a broker may ask of the rest of the probe."""

    instance: str
    outlet: Outlet
    runs_on_delivery: bool
    """A task runs within the call that delivers it, as with the solo pool."""
    hand_back_unstarted: Callable[[Callable[[Any, str], bool]], None]
    """Those whose message and source are picked. Runs in the event loop."""


class Broker:
    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        self.kind = kind
        self.can_limit = kind.can_limit
        """A subclass may rule it out for the queues at hand."""
        self.connected = True
        self.errors: tuple[type[BaseException], ...] = consumer.connection_errors
        self.hold_seconds = math.inf
        """For how long the broker leaves a message with a worker that does not renew it."""
        self.channel = consumer.task_consumer.channel
        self._worker = worker
        self._consumer = consumer
        self._connection = consumer.connection
        self._tasks = consumer.task_consumer
        self._room: Callable[[], int] | None = None
        self._stopped = False
        self._private = {q.name: q.alias or q.name for q in self._tasks.queues if is_private(q)}

    def source_of(self, message: Any) -> str:
        """The queue of the message that is being delivered."""
        queues = self._tasks._queues
        if len(queues) == 1:
            return str(next(iter(queues)))
        return str(message.delivery_info.get("routing_key"))

    def label_of(self, source: str) -> str:
        return str(self._private.get(source, source))

    def is_shared(self, source: str) -> bool:
        return source not in self._private

    def shared_queues(self) -> list[Any]:
        return [queue for queue in self._tasks.queues if not is_private(queue)]

    def takes_from(self, name: str) -> bool:
        return bool(self._tasks.consuming_from(name))

    def definition_of(self, name: str) -> Any:
        """The app's own, which unlike the consumer's copy is not bound to this connection."""
        return self._consumer.app.amqp.queues[name]

    def leave(self, name: str) -> None:
        """Takes no more from one queue, until resume()."""
        # Without its callback, kombu sends what a poll under way brings to the back of the queue.
        callbacks = getattr(self._connection.transport, "_callbacks", {})
        kept = {name: callbacks[name]} if name in callbacks else {}
        self._tasks.cancel_by_queue(name)
        callbacks.update(kept)

    def resume(self, queue: Any) -> None:
        self._consumer.app.amqp.queues.select_add(queue)
        self._tasks.add_queue(queue)
        self._tasks.consume()

    def limit(self, room: Callable[[], int] | None) -> None:
        """If can_limit: takes no more than room() messages, or with None as many as the app."""
        self._room = room

    def step(self) -> None:
        """Called on every turn of the event loop."""

    def wake(self) -> None:
        """A task has ended, so there may be room. Runs in any thread."""

    def take_over(self, earlier: Any, held: list[Any]) -> None:
        """From the last connection's. Of its messages, the worker has dropped all but `held`."""

    def stop(self) -> None:
        """Takes no more messages, for good."""
        self._stopped = True
        self._tasks.consume = lambda *_args, **_kwargs: None
        self._tasks.cancel()

    def is_quiet(self) -> bool:
        """No message is on its way here, so one that is given back will not return at once."""
        return True

    def seconds_stalled(self) -> float:
        """Asked once a second: for how long it has looked connected, and not fetched."""
        return 0

    def keep_alive(self) -> None:
        """Does the connection's share of the event loop's work, while a task holds the loop."""

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        """If can_give_back: returns them to their queues, to be served next and in this order."""
        for message, _source in messages:
            message.reject(requeue=True)

    def before_abrupt_exit(self) -> None:
        """What must not be left undone, of what closing the connection would do."""
        restore = getattr(getattr(self.channel, "qos", None), "restore_unacked_once", None)
        if restore is not None and not self.kind.can_give_back:
            restore()

    def acknowledge_all(self, messages: list[Any]) -> None:
        """If acks_in_bulk. A lost connection is left for the event loop to find."""

    def limits_holds(self) -> bool:
        """False if this server is known to have no ack timeout for the worker's queues."""
        return True

    def renew(self, held: list[tuple[Any, str]]) -> None:
        """If hold_seconds is finite: starts that time again. Runs in the renewal thread."""

    def receipt_of(self, message: Any, source: str) -> Any:
        """JSON by which a later process could settle the message, where the broker allows that."""
        return None

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        """Deletes those messages, or lets others take them."""

    def reconnect(self, reason: str) -> NoReturn:
        """Raised in the event loop, this makes Celery build a new connection."""
        recoverable = issubclass(RecoverableConnectionError, self.errors)
        raise (RecoverableConnectionError if recoverable else self.errors[0])(reason)
