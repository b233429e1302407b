"""The queue beside each queue, in which tasks are set aside whole."""

from __future__ import annotations

from typing import Any, Iterator

from kombu import Queue

from ..brokers.custody import DEATHS_HEADER
from ..brokers.outlet import Outlet, publish
from ..brokers.parcel import Parcel
from ..support.native import log
from . import rules
from .outcomes import Outcomes

UNKNOWN_SINCE_HEADER = "celery_operator_unknown_since"
REASON_HEADER = "celery_operator_set_aside"
# On Redis a priority would put it ahead of older ones, and again each time that it is passed over.
_PRIORITY_HEADER = "celery_operator_priority"
_OURS = dict.fromkeys((DEATHS_HEADER, UNKNOWN_SINCE_HEADER, REASON_HEADER, _PRIORITY_HEADER))
_EMPTY_READS = 3


def _count(channel: Any, name: str) -> int:
    """Creates it where it is missing."""
    return int(Queue(name, channel=channel).queue_declare().message_count)


class Quarantine:
    def __init__(self, outlet: Outlet, outcomes: Outcomes) -> None:
        self._outlet = outlet
        self._outcomes = outcomes

    def set_aside(self, parcel: Parcel, reason: str) -> None:
        """Never raises: the task has been recorded as failed, and must not come round again."""
        name = rules.quarantine_of(parcel.queue)
        marks = {REASON_HEADER: reason, _PRIORITY_HEADER: parcel.properties.get("priority")}
        marked = parcel._replace(queue=name).lasting().with_priority(None)
        marked = marked.with_headers({**_OURS, **marks})

        def put(channel: Any) -> bool:
            has_room = _count(channel, name) < rules.MOST_SET_ASIDE
            if has_room:
                publish(channel, marked)
            return has_room

        task = f"task {parcel.headers.get('task')}[{parcel.headers.get('id')}]"
        try:
            trouble = None if self._outlet.use(put) else "it is full"
        except Exception as error:
            trouble = type(error).__name__
        self._outcomes.count("notSetAside" if trouble else "setAside")
        log(
            f"{task} could not be set aside in {name}: {trouble}"
            if trouble
            else f"{task} is set aside in {name}"
        )

    def replay(self, queue: str, task: str | None, limit: int | None) -> Iterator[None]:
        """Sends them back, one a step. Those that stay go round to the back."""
        name = rules.quarantine_of(queue)
        left = limit or rules.MOST_SET_ASIDE
        # Not what is set aside again meanwhile.
        for _ in range(self._outlet.use(lambda channel: _count(channel, name))):
            if left == 0:
                return
            moved = self._outlet.use(lambda channel: self._move_one(channel, queue, task))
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
        parcel = Parcel.of(message, queue if is_wanted else name)
        if is_wanted:
            parcel = parcel.with_priority(message.headers.get(_PRIORITY_HEADER)).with_headers(_OURS)
        publish(channel, parcel)
        message.ack()
        return bool(is_wanted)
