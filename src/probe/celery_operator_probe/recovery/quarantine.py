"""The queue beside each queue, in which tasks are set aside whole."""

from __future__ import annotations

from typing import Any, Iterator

from kombu import Queue

from ..brokers.message_copy import UNKNOWN_SINCE_HEADER, MessageCopy
from ..brokers.side_connection import publish
from ..contract import DEATHS_HEADER, MOST_SET_ASIDE
from ..delivery import Core, Delivery, Part
from ..support.native import log
from . import rules
from .outcomes import Outcomes

REASON_HEADER = "celery_operator_set_aside"
# The priority waits in a header. On Redis it would put the message ahead of older ones.
_PRIORITY_HEADER = "celery_operator_priority"
_OURS = dict.fromkeys((DEATHS_HEADER, UNKNOWN_SINCE_HEADER, REASON_HEADER, _PRIORITY_HEADER))
_EMPTY_READS = 3


def _count(channel: Any, name: str) -> int:
    """Also creates the queue if it is missing."""
    declared: Any = Queue(name, channel=channel).queue_declare()
    return int(declared.message_count)


class Quarantine(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._side = core.side
        self._outcomes = core.parts.get(Outcomes)

    def set_aside(self, delivery: Delivery, reason: str) -> None:
        """Never raises: the task has been recorded as failed, and must not come round again."""
        name = rules.quarantine_of(delivery.source)
        copy = MessageCopy.of(delivery.message, name).with_redelivered(False)
        marks = {REASON_HEADER: reason, _PRIORITY_HEADER: copy.properties.get("priority")}
        marked = copy.with_properties(expiration=None, priority=0).with_headers({**_OURS, **marks})

        def put(channel: Any) -> bool:
            has_room = _count(channel, name) < MOST_SET_ASIDE
            if has_room:
                publish(channel, marked)
            return has_room

        task = f"task {delivery.name}[{delivery.task_id}]"
        try:
            failure = None if self._side.use(put) else "it is full"
        except Exception as error:
            failure = type(error).__name__
        self._outcomes.count("notSetAside" if failure else "setAside")
        log(
            f"{task} could not be set aside in {name}: {failure}"
            if failure
            else f"{task} is set aside in {name}"
        )

    def replay(self, queue: str, task: str | None, limit: int | None) -> Iterator[None]:
        """Moves one message in each step. One of another task's name goes round to the back."""
        name = rules.quarantine_of(queue)
        left = limit or MOST_SET_ASIDE
        # Counted first, so that what is set aside again meanwhile is not replayed.
        for _ in range(self._side.use(lambda channel: _count(channel, name))):
            if left == 0:
                return
            moved = self._side.use(lambda channel: self._move_one(channel, queue, task))
            if moved is None:
                return
            if moved:
                left -= 1
                self._outcomes.count("replayed")
            yield

    @staticmethod
    def _move_one(channel: Any, queue: str, task: str | None) -> bool | None:
        name = rules.quarantine_of(queue)
        # SQS can answer with nothing though it has more.
        reads = (Queue(name, channel=channel).get() for _ in range(_EMPTY_READS))
        message = next(filter(None, reads), None)
        if message is None:
            return None
        is_wanted = task is None or message.headers.get("task") == task
        copy = MessageCopy.of(message, queue if is_wanted else name)
        if is_wanted:
            copy = copy.with_properties(
                priority=message.headers.get(_PRIORITY_HEADER) or 0
            ).with_headers(_OURS)
        publish(channel, copy)
        message.ack()
        return bool(is_wanted)
