"""The queue beside each queue, in which tasks are set aside whole. Its methods run as chores."""

from __future__ import annotations

import time
from typing import Any, Callable

from kombu import Queue

from ..brokers.message_copy import REPLAYED_HEADER, UNKNOWN_SINCE_HEADER, MessageCopy
from ..brokers.side_connection import publish
from ..contract import DEATHS_HEADER, MOST_SET_ASIDE
from ..delivery import Core, Part
from ..support.native import log
from . import rules
from .chores import Postponed
from .outcomes import Outcomes

REASON_HEADER = "celery_operator_set_aside"
# The priority waits in a header. On Redis it would put the message ahead of older ones.
_PRIORITY_HEADER = "celery_operator_priority"
_OURS = dict.fromkeys((DEATHS_HEADER, UNKNOWN_SINCE_HEADER, REASON_HEADER, _PRIORITY_HEADER))
_EMPTY_READS = 3


class Quarantine(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._side = core.side
        self._outcomes = core.parts.get(Outcomes)

    def set_aside(self, copy: MessageCopy, reason: str) -> None:
        """Raises only for a fault that passes. If the broker refuses, the message is given up."""
        name = rules.quarantine_of(copy.queue)
        marks = {REASON_HEADER: reason, _PRIORITY_HEADER: copy.properties.get("priority")}
        marked = copy._replace(queue=name).with_redelivered(False).with_headers({**_OURS, **marks})
        try:
            failure = "it is full" if self._count(name) >= MOST_SET_ASIDE else None
            if not failure:
                self._side.publish([marked.with_properties(expiration=None, priority=0)])
        except Exception as error:
            if self.core.broker.is_passing(error):
                raise Postponed from error
            failure = type(error).__name__
        self._outcomes.count("notSetAside" if failure else "setAside")
        task = f"task {copy.headers.get('task')}[{copy.headers.get('id')}]"
        log(
            f"{task} could not be set aside in {name}: {failure}"
            if failure
            else f"{task} is set aside in {name}"
        )

    def new_replay(self, queue: str, task: str | None, limit: int | None) -> Callable[[], None]:
        """After a fault, the function that it returns goes on where it was."""
        wanted, unseen = limit or MOST_SET_ASIDE, None

        def replay() -> None:
            nonlocal wanted, unseen
            if unseen is None:
                # Counted first, so that what is set aside again meanwhile is not replayed.
                unseen = self._count(rules.quarantine_of(queue))
            while wanted and unseen:
                moved = self._side.use(lambda channel: _move_one(channel, queue, task))
                if moved is None:
                    return
                unseen -= 1
                if moved:
                    wanted -= 1
                    self._outcomes.count("replayed")

        return replay

    def _count(self, name: str) -> int:
        return self._side.use(lambda channel: self.core.setup.declare_quarantine(channel, name))


def _move_one(channel: Any, queue: str, task: str | None) -> bool | None:
    """A message of another task's name goes round to the back. None if there is no more."""
    name = rules.quarantine_of(queue)
    # SQS can answer with nothing though it has more.
    reads = (Queue(name, channel=channel).get() for _ in range(_EMPTY_READS))
    message = next(filter(None, reads), None)
    if message is None:
        return None
    is_wanted = task is None or message.headers.get("task") == task
    copy = MessageCopy.of(message, queue if is_wanted else name)
    if is_wanted:
        copy = copy.with_properties(priority=message.headers.get(_PRIORITY_HEADER) or 0)
        copy = copy.with_headers({**_OURS, REPLAYED_HEADER: str(time.time())})
    publish(channel, [copy])
    message.ack()
    return bool(is_wanted)
