"""One connection of the task consumer. Each subclass knows one of kombu's transports."""

from __future__ import annotations

import itertools
import math
import os
import threading
from typing import Any, Callable, ClassVar, NamedTuple, NoReturn, Protocol, Sequence

from amqp.exceptions import RecoverableConnectionError
from kombu import Queue
from kombu.exceptions import OperationalError

from ..contract import DEATHS_HEADER
from ..upstream.brokers import VirtualChannel, VirtualMessage, VirtualQoS, VirtualTransport
from ..upstream.feature import Feature
from ..upstream.names import View
from .message_copy import HANDED_BACK, MessageCopy, as_sent
from .side_connection import SideConnection

_TAG_PREFIX = os.urandom(12).hex()
_tag_numbers = itertools.count()


class Fetched(Protocol):
    """A message, and the name of the queue that it was fetched from."""

    @property
    def message(self) -> Any: ...
    @property
    def source(self) -> str: ...


class Host(NamedTuple):
    """What a broker may ask of the rest of the probe."""

    instance: str
    feature: Feature
    side: SideConnection
    runs_on_delivery: bool
    """A task runs inside the call that delivers it, as with the solo pool."""
    starts_before_ack: bool
    """A task does not wait for its early ack, as with prefork."""
    slots: Callable[[], int]
    waiting: Callable[[], int]
    """How many tasks wait for a slot."""
    held: Callable[[], Sequence[Fetched]]
    """The messages that the worker holds and has not acknowledged."""
    requeue: Callable[[Sequence[Fetched]], None]
    """Calls Broker.requeue(), or publishes a copy where Broker.needs_copy() says so."""
    hand_back: Callable[[Callable[[Fetched], bool]], None]
    """Hands back the tasks that have not begun, and that the function picks."""


def new_tag() -> str:
    """Not a UUID, whose system call would pass the interpreter to another thread."""
    return f"{_TAG_PREFIX}-{next(_tag_numbers)}"


def is_private(queue: Queue) -> bool:
    """A broadcast or worker_direct queue: no other worker could take its messages."""
    fanout = queue.exchange is not None and queue.exchange.type == "fanout"
    return bool(queue.exclusive or (queue.auto_delete and fanout) or queue.name.endswith(".dq2"))


def envelope_of(message: Any) -> dict[str, Any]:
    """What a transport other than AMQP stores for the message."""
    envelope: dict[str, Any] = VirtualMessage(message).envelope
    return envelope


class Broker:
    """Any transport, through kombu's public interface alone."""

    needs: ClassVar[tuple[type[View], ...]] = ()
    can_requeue = False
    """A requeue returns just that message, once. kombu's own does not on every transport."""
    requeue_keeps_order = True
    requeue_is_visible = False
    """The broker marks a requeued message as redelivered."""
    redelivery_headers: ClassVar[dict[str, Any]] = {}
    """What kombu adds to a message that it requeues."""
    keeps_unacknowledged = True
    can_limit = False
    """It can fetch just as many messages as there is room for."""
    is_thread_safe = False
    """It can requeue from outside the event loop."""
    acks_at_once = False
    """An ack is only a write to a socket."""
    acks_anew = False
    """A message can be acknowledged over another connection than it came by."""
    hold_seconds = math.inf
    """For how long the broker leaves a message with a worker that does not renew it."""
    receipts_expire = False
    """A receipt is valid only while the hold lasts, and no operator can return a message."""

    def __init__(self, consumer: Any) -> None:
        self.channel = consumer.task_consumer.channel
        self.woken = threading.Event()
        """Under gevent and eventlet it is green, so a wait lets tasks run."""
        self._consumer = consumer
        self._connection = consumer.connection
        self._tasks = consumer.task_consumer
        self._room: Callable[[], int] | None = None
        self._is_stopped = False
        self._private = {q.name: q.alias or q.name for q in self._tasks.queues if is_private(q)}

    def source_of(self, message: Any) -> str:
        """The queue of the message that is being delivered."""
        queues = self._tasks.queues
        return str(queues[0].name if len(queues) == 1 else message.delivery_info.get("routing_key"))

    def label_of(self, source: str) -> str:
        """A private queue's name is random, so reports use its alias."""
        return str(self._private.get(source, source))

    def is_shared(self, source: str) -> bool:
        return source not in self._private

    def shared_queues(self) -> list[Queue]:
        return [queue for queue in self._tasks.queues if not is_private(queue)]

    def takes_from(self, name: str) -> bool:
        return bool(self._tasks.consuming_from(name))

    def leave(self, name: str) -> None:
        """Takes no more from one queue, until resume()."""
        self._tasks.cancel_by_queue(name)

    def resume(self, queue: Queue) -> None:
        self._consumer.app.amqp.queues.select_add(queue)
        self._tasks.add_queue(queue)
        self._tasks.consume()

    def limit(self, room: Callable[[], int] | None) -> None:
        """If can_limit: fetches no more than room() messages, or with None as many as the app."""
        self._room = room

    def stop_limiting(self) -> None:
        """Goes back to the app's own prefetch at once, and needs no further step()."""
        self.limit(None)
        self.step()

    def step(self) -> None:
        """Follows the limit. Called on every turn of the event loop."""

    def wake(self) -> None:
        """A task has ended or is being acknowledged, so there may be room. Any thread may call."""
        if self._consumer.hub is None:
            self.woken.set()

    def is_waiting_for_room(self) -> bool:
        """No task could start before wake(), which would not end kombu's wait for messages."""
        return False

    def stop(self) -> None:
        """Takes no more messages, for good."""
        self._is_stopped = True
        self._tasks.cancel()
        self._tasks.queues = []

    def undo(self) -> None:
        """Leaves the connection as kombu's own code expects it. The patches go next."""
        self.stop_limiting()

    def is_quiet(self) -> bool:
        """No fetch is under way, which would take a message that is requeued now."""
        return True

    def is_polling(self, queue: str) -> bool:
        """A long poll of that queue is open, which not even leave() breaks off."""
        return False

    def seconds_stalled(self) -> float:
        """Asked once a second: for how long it has looked connected, and not fetched."""
        return 0

    def keep_alive(self) -> None:
        """Does the connection's share of the event loop's work, while a task holds the loop."""

    def was_handed_back(self, message: Any) -> bool:
        return (
            bool(message.delivery_info.get("redelivered"))
            or HANDED_BACK in as_sent(message).headers
        )

    def others_could_start(self, queue: str) -> bool | None:
        """Whether another worker would start a handed-back task at once. None if unknown."""
        return None

    def needs_copy(self, fetched: Fetched) -> bool:
        """A requeue would use up one of the message's deliveries, or cannot reach it."""
        return False

    def copy_of(self, fetched: Fetched) -> MessageCopy:
        return MessageCopy.of(fetched.message, fetched.source)

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        """If can_requeue: returns them to their queues, to be served next and in this order."""
        for each in messages:
            each.message.reject(requeue=True)

    def before_abrupt_exit(self) -> None:
        """Does what closing the connection would, where the broker cannot do without it."""
        restore = getattr(getattr(self.channel, "qos", None), "restore_unacked_once", None)
        if restore is not None and not self.can_requeue:
            restore()

    def resume_holds(self, held: list[Any]) -> None:
        """Returns what earlier connections fetched, except those messages."""

    def acknowledge_anew(self, message: Any) -> None:
        """If acks_anew. It does nothing if the broker has since passed the message on."""

    def confirm_acks(self, waits: bool) -> None:
        """Where an ack does not wait for its reply: reads those, and repeats what failed."""

    def is_passing(self, error: Exception) -> bool:
        """The broker is away or in trouble, as opposed to refusing."""
        return isinstance(error, (*self._consumer.connection_errors, OperationalError, OSError))

    def has_ack_timeout(self) -> bool:
        """False if this server is known to have none for the worker's queues."""
        return True

    def renew(self, held: Sequence[Fetched]) -> None:
        """If hold_seconds is finite: starts that time again. Runs in the renewal thread."""

    def receipt_of(self, fetched: Fetched) -> Any:
        """JSON by which a later process could settle the message, where the broker allows that."""
        return None

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        """Deletes those messages, or lets other workers take them."""

    def deaths_of(self, message: Any) -> int:
        """Earlier runs that ended with the death of their worker, as far as the message shows."""
        return int(as_sent(message).headers.get(DEATHS_HEADER) or 0)

    def identity_of(self, fetched: Fetched) -> str | None:
        """It is the same when the broker delivers this message again, and shows no more deaths."""
        return None

    def note_death(self, receipt: Any, deaths: int) -> bool:
        """Counts it on a message that a dead worker held. False if only a copy could show it."""
        return False

    def note_rerun(self, message: Any, deaths: int) -> None:
        """Tells the message's next worker of the deaths so far, where the broker has a way."""

    def reconnect(self, reason: str) -> NoReturn:
        """Raised in the event loop, this makes Celery build a new connection."""
        errors = self._consumer.connection_errors
        is_recoverable = issubclass(RecoverableConnectionError, errors)
        raise (RecoverableConnectionError if is_recoverable else errors[0])(reason)


class AdaptedBroker(Broker):
    """A transport that the feature `transport` supports."""

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        """`earlier` is that of the worker's last connection."""
        super().__init__(consumer)
        self._host = host


class VirtualBroker(AdaptedBroker):
    """A transport on which kombu emulates AMQP, which is all but RabbitMQ's."""

    needs: ClassVar[tuple[type[View], ...]] = (
        VirtualTransport,
        VirtualChannel,
        VirtualQoS,
        VirtualMessage,
    )

    def leave(self, name: str) -> None:
        # Without its callback, kombu sends what a poll under way brings to the back of the queue.
        callbacks = VirtualTransport(self._connection.transport).callbacks
        callback = callbacks.get(name)
        super().leave(name)
        if callback is not None:
            callbacks[name] = callback

    def how_many_to_take(self, most: int) -> int:
        qos = self.channel.qos
        window = qos.can_consume_max_estimate() if qos.prefetch_count else math.inf
        room = math.inf if self._room is None else self._room()
        # With solo, the first of a batch would run before the others were in the report.
        most = 1 if self._host.runs_on_delivery else most
        return 0 if self._is_stopped else int(min(most, window, room))

    def was_handed_back(self, message: Any) -> bool:
        return HANDED_BACK in envelope_of(message) or super().was_handed_back(message)


class RequeueingBroker(VirtualBroker):
    """The file system, MongoDB and SQL: a fetch removes a message, and a requeue stores it anew."""

    can_requeue = requeue_is_visible = True
    requeue_keeps_order = False
